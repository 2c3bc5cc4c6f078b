"""The kinds of file that a report can be, and printing it as PDF through a browser."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from paretoflow._errors import InputError
from paretoflow._report.outputs import REPORT, check_file, existing_parent, explained

_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"),
    *("microsoft-edge", "microsoft-edge-stable", "msedge"),
    # On macOS and Windows, browsers are not on PATH.
    *(
        f"/Applications/{name}.app/Contents/MacOS/{name}"
        for name in ("Chromium", "Google Chrome", "Microsoft Edge")
    ),
    *(
        os.path.join(os.environ[folder], maker, name, "Application", program)
        for folder in ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
        if folder in os.environ
        for maker, name, program in (
            ("Google", "Chrome", "chrome.exe"),
            ("Microsoft", "Edge", "msedge.exe"),
        )
    ),
)
# Endings that promise another kind of file. Any other gets HTML.
_OTHER_KINDS = (".doc", ".docx", ".odt", ".xls", ".xlsx", ".csv", ".png", ".jpg", ".svg", ".inp")
_FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--no-pdf-header-footer"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--disable-quic",
    "--virtual-time-budget=10000",  # lets the plots be drawn first
)
_PATIENCE = 300  # s: a large network's plots are slow to print, but a browser can also hang
_PAUSE = 0.05  # s between looks for the PDF
_BY_HAND = "End the name in .html, open that file in a browser, and print it to PDF from there."


def check_report_path(path: Path) -> None:
    """Refuse a name under which no report can be written. It does no long work."""
    ending = path.suffix.lower()
    if is_pdf(path):
        _browser(path)
    elif ending in _OTHER_KINDS:
        raise InputError(
            f"Cannot write the report as {path.name}: it cannot be a {ending} file. End the name "
            "in .html or .pdf. For a picture, use `paretoflow plot`."
        )
    check_file(path, REPORT)


def is_pdf(path: Path) -> bool:
    return path.suffix.lower() == ".pdf"


def _browser(path: Path) -> str:
    if found := next(filter(None, map(shutil.which, _BROWSERS)), None):
        return found
    raise InputError(
        f"Cannot write {path.name}: a PDF is printed by Chromium, Chrome or Edge, and none of them "
        f"was found on PATH. {_BY_HAND}"
    )


def as_pdf(page: str, path: Path, paper: str) -> bytes:
    """The page, printed for the file `path`. `paper` is a size that CSS knows, such as "A4"."""
    sized = page.replace("</style>", f"@page {{ size: {paper}; }}</style>", 1)
    # The folder is beside the output, since a browser from a snap cannot see the system's own.
    beside = existing_parent(path)
    with (
        explained(path),
        tempfile.TemporaryDirectory(
            "", "paretoflow-", beside, ignore_cleanup_errors=True
        ) as folder,
    ):
        source = Path(folder, "report.html")
        printed = Path(folder, "report.pdf")
        source.write_text(sized, "utf-8")
        command = [_browser(path), *_FLAGS, f"--user-data-dir={Path(folder, 'profile')}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")  # Chromium refuses to start as root without it
        if pdf := _awaited([*command, f"--print-to-pdf={printed}", source.as_uri()], printed):
            return pdf
        printed.write_bytes(bytes(len(sized)))  # raises if a full disk is the cause
    raise InputError(f"Cannot write {path.name}: {command[0]} printed nothing. {_BY_HAND}")


def _awaited(command: list[str], printed: Path) -> bytes | None:
    """The PDF, as soon as it is whole. Some browsers never exit after printing, so it is ended."""
    quiet = subprocess.DEVNULL
    browser = psutil.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    deadline = time.monotonic() + _PATIENCE
    try:
        while True:
            is_over = browser.poll() is not None or time.monotonic() > deadline
            with suppress(OSError):  # it is not there yet, or Windows keeps it for the browser
                if (pdf := printed.read_bytes()).rstrip().endswith(b"%%EOF"):
                    return pdf
            if is_over:
                return None
            time.sleep(_PAUSE)
    finally:
        with suppress(psutil.Error):
            for process in (*browser.children(recursive=True), browser):
                with suppress(psutil.Error):
                    process.kill()
        browser.wait()
