"""A folder's pages in Chromium: wide, on a phone and on paper, with long IDs that hold markup."""

import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from in_process import no_cluster
from support import edited, written

import paretoflow

COSTS = {"prv": 900, "upkeep": 10, "water": 0.9, "years": 20, "discount_rate": 0.04}
COSTS |= {"flow_controller": 70, "closure": 50}
# EPANET's longest IDs have 31 characters, and these have no place to break.
IDS = {f"P{k} ": f"<b>{{{{7*7}}}}&amp_WWWWWWWWWWWW_P{k} " for k in range(1, 9)}
IDS |= {f"J{k} ": f"</script><img/src=x>_MMMMMMM_J{k} " for k in range(1, 7)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    network = written(folder, edited(*IDS.items()))
    options = {"valves": "1-2", "points": 3, "effort": 0.2, "control": "fixed,flow", "units": "us"}
    with no_cluster():
        paretoflow.design(network, folder, min_pressure=20, costs=COSTS, **options)
    return folder


PAGES = ["report.html", "valve_1.html"]
OVERFLOWING = """() => [...document.querySelectorAll("table, td, p, li, dd, pre, select, .plot")]
    .filter((part) => part.getBoundingClientRect().right > innerWidth + 0.5
        || (part.matches("td") && part.scrollWidth > part.clientWidth + 1))
    .map((part) => part.outerHTML.slice(0, 100))"""


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.parametrize("width", [1280, 720, 390])
def test_nothing_overflows_and_ids_stay_text(opened, folder, name, width):
    page = opened(folder / name)
    page.set_viewport_size({"width": width, "height": 800})
    page.wait_for_function("width => document.documentElement.scrollWidth <= width", arg=width)
    assert page.evaluate(OVERFLOWING) == []
    text = page.inner_text("body")
    assert "<b>{{7*7}}&amp_WWWWWWWWWWWW_P" in text
    assert "</script><img/src=x>_MMMMMMM_J" in text
    assert page.locator("img[src=x], .map .sensor").count() == 0
    assert not re.search(r"\d (m|mm|m³|m²|L/s|m/s)\b|\((m|m²|m³|L/s)[)/ ]|DN \d", text)
    assert not re.search(r"\b(nnc|azp_m|pv_m2|n_prvs|nan)\b", text)


def printed(page, path, paper):
    """For each page of the PDF: its runs of text, each with its size in points."""
    if not shutil.which("pdftohtml"):
        pytest.skip("Poppler is not on PATH")
    page.pdf(path=path, format=paper)
    xml = subprocess.check_output(["pdftohtml", "-xml", "-i", "-stdout", "-zoom", "3", path])
    root = ElementTree.fromstring(xml)
    sizes = {font.get("id"): int(font.get("size")) / 3 for font in root.iter("fontspec")}
    return [
        [("".join(text.itertext()), sizes[text.get("font")]) for text in sheet.iter("text")]
        for sheet in root.iter("page")
    ]


@pytest.mark.parametrize(("paper", "window"), [("A4", 1280), ("Letter", 1280), ("Letter", 390)])
def test_on_paper_the_first_page_is_one_sheet_and_no_print_is_small(
    opened, folder, paper, window, tmp_path
):
    page = opened(folder / "report.html")
    page.set_viewport_size({"width": window, "height": 800})
    page.reload()
    page.wait_for_selector("#design-works li")
    pages = printed(page, tmp_path / "r.pdf", paper)
    first = " ".join(text for text, _ in pages[0])
    assert all(part in first for part in ("What to build", "Each valve's zone", "Approved by"))
    assert pages[1][0][0] == "Warnings"
    pages += (sheet := printed(opened(folder / "valve_1.html"), tmp_path / "s.pdf", paper))
    assert len(sheet) <= 2
    assert min(size for page in pages for text, size in page if text.strip()) >= 7


def test_on_paper_no_legend_covers_a_map(opened, folder):
    page = opened(folder / "report.html")
    page.wait_for_selector("#map + .keys span")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    for picture, legend in (("#map svg", "#map + .keys"), (".map svg", ".map figcaption")):
        above, below = (page.locator(part).first.bounding_box() for part in (picture, legend))
        assert above["y"] + above["height"] <= below["y"] + 0.5
    assert page.locator("#map svg").first.bounding_box()["width"] <= 686


def settings_shown(page):
    return np.array(page.evaluate("document.getElementById('settings').data.map(t => t.y)"), float)


def test_the_keyboard_reaches_each_design_which_shows_its_own_day_and_cost(opened, folder):
    result = paretoflow.load(folder / "study.zarr")
    capital = result.value().set_index("point")["capital"]
    page = opened(folder / "report.html")
    page.wait_for_selector("#design-works li")
    page.keyboard.press("Tab")
    seen = []
    for _ in capital:
        seen.append(point := int(re.search(r"\d+", page.inner_text("#design-name"))[0]))
        assert f"It costs {capital[point]:,.0f}," in page.inner_text("#design-lines")
        assert f"--point {point} " in page.inner_text("#design-commands")
        assert page.is_visible("#design-note") == (point != result.pick())
        psi = 1.4216 * result.schedule(point)["setting_m"]
        np.testing.assert_allclose(settings_shown(page).ravel(), psi, atol=0.02)
        page.keyboard.press("ArrowDown")
    assert seen[0] == result.pick()
    assert sorted(seen) == sorted(capital.index)
    assert capital.nunique() > 1


def test_plainer_schemes_stand_beside_it_with_what_they_give_up(opened, folder):
    result = paretoflow.load(folder / "study.zarr")
    front = result.points.set_index("point")
    own = front.loc[result.pick()]
    rows = opened(folder / "report.html").locator(".beside tr").all_inner_texts()[1:]
    today, *others = (row.split("\t") for row in rows)
    assert float(today[1]) == pytest.approx(
        1.4216 * (result.baseline["azp_m"] - own.azp_m), abs=0.02
    )
    plainer = front.loc[[int(re.search(r"design (\d+)", row[0])[1]) for row in others]]
    assert ((plainer["n_prvs"] < own.n_prvs) | (plainer["control"] == "fixed")).all()
    assert (plainer["n_prvs"] == 1).any() and (plainer["control"] == "fixed").any()
    for row, other in zip(others, plainer.itertuples(), strict=True):
        assert float(row[1]) == pytest.approx(1.4216 * (other.azp_m - own.azp_m), abs=0.02)
        assert row[-1] == f"{other.unseen_share:.0%}"


def test_a_scheme_of_ones_own_has_its_own_day(opened, quick_store, tmp_path):
    scheme = paretoflow.load(quick_store).evaluate({"P1+": 33})
    page = opened(scheme.report(tmp_path / "mine.html"))
    page.wait_for_selector("#design-works li")
    assert page.inner_text("h2") == "Chosen: 1 new PRV"
    assert page.inner_text("#design-name") == "Your scheme, the scheme of the first page"
    assert (settings_shown(page) == 33).all()
    assert not page.is_visible("#design-export")
