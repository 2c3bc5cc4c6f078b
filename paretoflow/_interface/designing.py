"""From a network to a folder with the recommended scheme and its report."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._errors import InputError
from paretoflow._interface.inputs import NetworkInput, overridden
from paretoflow._interface.result import Result
from paretoflow._interface.running import run
from paretoflow._interface.scheme import write_scheme
from paretoflow._problem.config_file import options_in, resolve_input
from paretoflow._problem.options import APPRAISAL_KEYS, appraisal_options, parse_option
from paretoflow._problem.prepare import TooFewPipes
from paretoflow._report import choice, export
from paretoflow._report.outputs import REPORT, REPORT_FILE, check_file
from paretoflow._report.scheme import Advice, AppraisedScheme
from paretoflow._store.location import Location
from paretoflow._store.paths import design_folder, local_output
from paretoflow._store.snapshot import Snapshot

if TYPE_CHECKING:
    from distributed import Client


# A function that runs or resumes a study.
Sweep = Callable[[NetworkInput, str | Path, Mapping[str, object]], Result]


def design(
    source: NetworkInput,
    out: str | Path | None = None,
    *,
    config: str | Path | None = None,
    client: "Client | None" = None,
    **options: object,
) -> Result:
    """Run or resume the buildable study, and write its recommended scheme to the folder `out`.

    `source` and `options` are as for `run`. `config` is a .toml file with options too. The
    result's `pick()` is the scheme. A study that `time_limit` stopped leaves only its store.
    """
    if out is None:
        out = design_folder(source if isinstance(source, str | os.PathLike) else "network")
    job = DesignFolder(source, local_output(out), config, options)
    result = job.studied(lambda source, store, given: run(source, store, client=client, **given))
    if not result.status["pending"]:
        job.written()
    return result


class DesignFolder:
    """The work of `design`. Making one refuses whatever would fail only after the study."""

    def __init__(
        self,
        source: NetworkInput,
        folder: Path,
        config: str | Path | None,
        options: Mapping[str, object],
    ) -> None:
        self._source = source
        self._folder = folder
        self._store = folder / "study.zarr"
        self.report = folder / REPORT_FILE
        self._inputs: list[Path] = []
        given: dict[str, object] = {}
        if isinstance(source, str | os.PathLike):
            network, given = resolve_input(os.fspath(source))
            self._inputs += filter(Path.exists, [network])
        if config is not None:
            from_file = options_in(Path(config).expanduser())
            from_file.pop("network", None)
            given = overridden(given, from_file)
        self._options = overridden(given, options)
        if not parse_option("buildable", self._options.setdefault("buildable", True)):
            raise InputError("design runs a buildable study. Remove buildable = false, or use run.")
        # A store that is resumed has the prices with which it began.
        self._appraisal = {key: self._options.get(key) for key in APPRAISAL_KEYS}
        if os.path.exists(folder / "zarr.json"):
            raise InputError(
                f"--out {folder} is a store. Name a folder, in which design makes one."
            )
        check_file(self.report, REPORT)
        export.check_any_pick(folder, self._inputs)

    def studied(self, sweep: Sweep) -> Result:
        """Unless a number of valves was asked for, a tiny network gets as many as it can take."""
        options = self._options
        if not (location := Location(self._store)).is_empty():
            # `run` would refuse to resume with other values, but the report may take them.
            stored = location.attributes()["config"]
            options = options | {key: stored[key] for key in ("leakage_share", "leakage_exponent")}
        try:
            sweep(self._source, self._store, options)
        except TooFewPipes as few:
            if "valves" in options:
                raise
            valves = list(range(1, few.count + 1)) or 0
            sweep(self._source, self._store, options | {"valves": valves})
        return Result(self._store, **self._appraisal)

    def written(self) -> Advice:
        """Writes the folder, for a study that has ended."""
        from paretoflow._report.page import write_report  # imports Plotly

        store = Snapshot(self._store).with_options(appraisal_options(self._appraisal))
        if store.front.empty:
            write_report(advice := Advice(store), self.report)
            return advice
        advice = Advice(store, AppraisedScheme(store, choice.recommended(store).point))
        crs = str(self._options["crs"]) if "crs" in self._options else None
        write_scheme(advice, self._folder, crs, self._inputs, with_report=True)
        return advice
