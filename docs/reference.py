"""Writes the tables of configuration.md from the options' own declarations."""

import re
from pathlib import Path

from paretoflow._interface.arguments import HEADINGS, TABLES, as_typed
from paretoflow._problem.options import OPTIONS

PAGE = Path(__file__).with_name("configuration.md")


def rows_by_heading() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, option in OPTIONS.items():
        if name in HEADINGS:
            rows = found[HEADINGS[name]] = ["| Key | Default | Meaning |", "|---|---|---|"]
        default = None if name in TABLES else as_typed(name, option.default)
        shown = "" if default in (None, "") else f"`{str(default).lower()}` "
        meaning = option.metadata["help"]
        if name in TABLES:
            meaning = f"a table: {meaning}"
        rows.append(f"| `{name}` | {shown}| {meaning} |")
    return found


def renewed(page: str) -> str:
    """The page, with each heading's table between that heading's two comments."""
    for heading, rows in rows_by_heading().items():
        before, _, after = re.split(f"<!-- /?{heading} -->", page)
        page = "\n".join([f"{before}<!-- {heading} -->", *rows, f"<!-- /{heading} -->{after}"])
    return page


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text("utf-8")), "utf-8")
