"""The errors that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or store cannot be used. The message names the item and the remedy."""


class RunError(RuntimeError):
    """The cluster or the disk failed. Finished points are kept, and a rerun resumes."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known spelling, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(wrong.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def some(names: Iterable[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count:,} {thing}s"
