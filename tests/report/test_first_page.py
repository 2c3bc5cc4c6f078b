"""The page from which a scheme is approved, on screen and on paper."""

import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import psutil
import pytest
from support import CLEAN, edited, epanet22, run, written

import paretoflow
from paretoflow._report import printing
from paretoflow._report.first_page import FirstPage
from paretoflow._report.printing import as_pdf, check_report_path
from paretoflow._results.advice import Advice, RunnerUp
from paretoflow._results.scheme import Scheme
from paretoflow._store.layout import Status
from paretoflow._store.snapshot import Snapshot

COSTS = {"prv": 25_000, "upkeep": 800, "water": 0.9, "years": 20, "discount_rate": 0.04}


def first_page(advice):
    """As text, with a bar after each cell."""
    page = FirstPage(advice, advice.scheme).html().replace("</td>", "|")
    return " ".join(re.sub("<.*?>", " ", page).split())


def best(store, count):
    return Scheme(store, int(store.front.query(f"n_valves == {count}").iloc[0]["point"]))


@pytest.fixture
def advice(case_store):
    """With every part, from the store's own designs."""
    store = Snapshot(case_store).with_options({"costs": COSTS})
    one, two = best(store, 1), best(store, 2)
    plain = Scheme(store, int(store.front.query("n_valves == 2").iloc[1]["point"]))
    sites = store.design(plain.point).sites
    runner = RunnerUp(sites[1], 1, False, one)
    parts = {"changes": ("A <b>change.",), "stages": (one, plain), "runners_up": (runner,)}
    return Advice(store, two, simplified=plain, **parts)


def test_the_first_page_is_one_sheet_and_nothing_is_clipped_or_covered(opened, advice, tmp_path):
    page = opened(advice)
    assert page.locator(".map text").all_text_contents()[-2:] == ["2", "1"]
    assert "2a: 1, for 11" in page.inner_text("#scheme")
    assert "A <b>change." in page.inner_text("#scheme")
    frame = page.locator(".map svg").bounding_box()
    for part in page.locator(".map svg > *").all():
        box = part.bounding_box()
        for start, size in (("x", "width"), ("y", "height")):
            assert frame[start] <= box[start] <= frame[start] + frame[size] - box[size]
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
    scrolling = "tables => tables.filter(t => t.scrollWidth > t.clientWidth).length"
    assert page.eval_on_selector_all("#decision .table", scrolling) == 0
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    spilling = "all => all.filter(p => p.querySelector('svg').clientHeight > p.clientHeight).length"
    assert page.eval_on_selector_all(".js-plotly-plot", spilling) == 0
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    for paper in ("A4", "Letter"):
        page.pdf(path=tmp_path / "r.pdf", format=paper, page_ranges="1-2")
        text = subprocess.check_output(["pdftotext", tmp_path / "r.pdf", "-"], text=True)
        first, second = text.split("\f")[:2]
        assert "Assumptions and prices" in first
        assert second.startswith("Warnings")


def test_each_valve_adds_the_difference_of_the_values(advice, case_store):
    values = paretoflow.load(case_store, costs=COSTS).value().set_index("point")
    one, two = (values.loc[stage.point] for stage in advice.stages)
    row = re.findall(r"alve \d\| \S+ (\S+)\| (\S+)\| (\S+)\|", first_page(advice))[-1]
    expected = [two[key] - one[key] for key in ("water_saved_m3_per_year", "capital", "npv")]
    np.testing.assert_allclose([float(cell.replace(",", "")) for cell in row], expected, rtol=5e-3)
    assert f"The fuller design {advice.chosen.point} has" in first_page(advice)
    assert "2 valves|" in first_page(Advice(advice.store, advice.chosen))


def test_the_heading_recommends_only_what_is_final_plain_and_pays(quick_store):
    def heading(store, **parts):
        text = first_page(Advice(store, best(store, 1), **parts))
        return text.partition(": 1 new PRV")[0]

    store = Snapshot(quick_store).with_options({"costs": COSTS})
    assert heading(store) == "Recommended"
    assert heading(store, why_not_simplified="None helps.") == "Not ready to build"
    dear = store.with_options({"costs": {"prv": 1e9}})
    assert heading(dear) == "Not recommended, as it does not pay"
    store.status[np.flatnonzero(store.status == Status.VERIFIED)[-1]] = Status.PENDING
    assert heading(store) == "Not final. The best so far"


def test_who_loses_is_by_epanet_and_in_the_shown_units(quick_store, tmp_path):
    store = Snapshot(quick_store).with_options({"units": "us"})
    scheme = best(store, 1)
    text = first_page(Advice(store, scheme))
    junction, *shown = re.search(r"A\| (J\d)\| (\S+) → (\S+)\| (\S+) → (\S+)\|", text).groups()
    (tmp_path / "design.inp").write_text(store.design_file(scheme.point).text)
    ground = {"J1": 30, "J2": 22, "J3": 18, "J4": 12, "J5": 10, "J6": 8}[junction]
    before, after = (
        1.4216 * (epanet22(path, [junction])[0][:24] - ground)
        for path in (CLEAN, tmp_path / "design.inp")
    )
    expected = before.mean(), after.mean(), before.min(), after.min()
    np.testing.assert_allclose(np.array(shown, dtype=float), expected, atol=0.06)
    assert "No prices" in text
    assert not re.search(r"\d (m|mm|m³|L/s)\b", text)


def test_a_retuned_valve_and_a_shut_pipe_are_listed_with_their_prices(tmp_path):
    text = edited(("P8 J5 J6 300 100 100 0 Open", ""), add="[VALVES]\nV J5 J6 100 PRV 45 0")
    options = {"retune": True, "fixed_valves": ["P1+"], "control": "fixed", "points": 2}
    point = run(tmp_path, written(tmp_path, text), **options).pick()
    store = Snapshot(tmp_path / "store").with_options({"costs": COSTS | {"closure": 500}})
    shut = replace(store.design(point), closed=(store.network.link_index["P7"],))
    store.design = lambda _: shut
    page = first_page(Advice(store, Scheme(store, point)))
    assert "1 new PRV, 1 retuned PRV and 1 closure" in page
    assert re.search(r"Retune the existing PRV V \(today 45 m\): fixed outlet at \S+ m\| 0\|", page)
    assert "X1| Close pipe P7, between J3 and J5| 500|" in page
    assert "25,500 to build" in page


def test_a_pdf_is_a_pdf(browser, quick_store, tmp_path):
    path = tmp_path / "new" / "r.PDF"
    paretoflow.load(quick_store).report(path, simplify=False, alternatives=False)
    assert path.read_bytes().startswith(b"%PDF")
    check_report_path(path)  # its own PDF may be replaced
    assert re.search(rb"/MediaBox \[0 0 59\d\S* 84\d", path.read_bytes())  # A4, in points
    assert list(path.parent.iterdir()) == [path]


def test_no_html_is_written_under_another_kinds_name(quick_store, tmp_path, monkeypatch):
    monkeypatch.setattr(printing, "_BROWSERS", ())
    for name, remedy in (("r.pdf", "print it to PDF"), ("r.docx", r"End the name in \.html or")):
        with pytest.raises(paretoflow.InputError, match=remedy):
            paretoflow.load(quick_store).report(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("whole", [True, False])
def test_a_browser_that_never_exits_is_not_waited_for(whole, tmp_path, monkeypatch):
    """It writes its file in two parts, and then stays. Or it gives up after the first part."""
    ending = 'printf "rest %%%%EOF\\n" >>"$file"; exec sleep 600' if whole else "exit 1"
    (script := tmp_path / "chromium").write_text(
        f"#!/bin/sh\nPATH={os.defpath}\necho $$ >{tmp_path}/pid\n"
        "for word; do case $word in --print-to-pdf=*) file=${word#*=};; esac; done\n"
        f'printf "%%PDF " >"$file"; sleep 0.3; {ending}\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    if whole:
        assert as_pdf("page", tmp_path / "r.pdf", "A4") == b"%PDF rest %%EOF\n"
    else:
        with pytest.raises(paretoflow.InputError, match="printed nothing"):
            as_pdf("page", tmp_path / "r.pdf", "A4")
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
