"""Tells a URL from a path, so that no URL becomes a local folder named `s3:`."""

import os
import re
from pathlib import Path

from paretoflow._errors import InputError

# One slash is enough, since `Path` turns :// into :/. A scheme of one letter is a Windows drive.
_URL = re.compile(r"\s*([a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)
_CREDENTIALS = re.compile(r"(?<=://)[^/]*@|\?.*")


def is_url(name: str | Path) -> bool:
    return bool(_URL.match(str(name)))


def without_credentials(store: str) -> str:
    """A store's name without a URL's credentials, which no store or report may keep."""
    return _CREDENTIALS.sub("", store) if "://" in store else store


def shareable(store: str) -> str:
    """A store's name for a command that may be run from any folder."""
    if is_url(store):
        return without_credentials(store)
    return os.path.abspath(os.path.expanduser(store))


def local_output(name: str | Path) -> Path:
    """The path of an output that cannot go to a URL."""
    if is_url(name):
        raise InputError(
            f"Cannot write to {name}: only a store can be at a URL. Give a local path, and copy "
            "the files afterwards."
        )
    return Path(os.path.expanduser(name))


def design_folder(source: str | os.PathLike[str]) -> Path:
    """Where `design` writes, unless it is told otherwise."""
    return Path(f"{Path(source).stem}_design")
