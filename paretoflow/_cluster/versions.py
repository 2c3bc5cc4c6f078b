"""The versions that must agree between the client and its workers."""

from collections.abc import Callable


def version_probe() -> Callable[[], dict[str, str]]:
    """A local function is pickled by value, so it also runs where paretoflow is missing."""

    def versions() -> dict[str, str]:
        import hashlib
        import importlib.util
        import sys
        from importlib import metadata
        from pathlib import Path

        def installed(*names: str) -> str:
            for name in names:
                try:
                    return metadata.version(name)
                except metadata.PackageNotFoundError:
                    continue
            return "not installed"

        found = {"python": "{}.{}".format(*sys.version_info)}
        for name in ("paretoflow", "epanet-plus", "daqp", "numba", "numpy", "scipy", "distributed"):
            found[name] = installed(name)
        found["cyipopt"] = installed("cyipopt", "cyipopt-wheels")
        # Two commits can share a version number.
        if (spec := importlib.util.find_spec("paretoflow")) and spec.origin:
            sources = sorted(Path(spec.origin).parent.rglob("*.py"))
            code = b"".join(path.read_bytes().replace(b"\r", b"") for path in sources)
            found["paretoflow"] += f"+{hashlib.sha256(code).hexdigest()[:8]}"
        return found

    return versions
