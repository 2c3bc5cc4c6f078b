import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from paretoflow._report.page import write_report
from paretoflow._report.scheme import Advice

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report, or a result's or an advice's, and fails on any error, dialog or request."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
    page.on(
        "request", lambda request: request.url.startswith("file:") or troubles.append(request.url)
    )

    def open_report(result):
        path = tmp_path / "report.html"
        if isinstance(result, Path):
            path = result
        elif isinstance(result, Advice):
            write_report(result, path)
        else:
            result.report(path, simplify=False, alternatives=False)
        page.goto(path.as_uri())
        page.wait_for_selector("#fronts .point, .sheet")
        return page

    yield open_report
    page.close()
    assert not troubles
