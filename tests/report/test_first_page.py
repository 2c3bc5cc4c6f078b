"""The page from which a scheme is approved, on screen and on paper."""

import html
import os
import re
from dataclasses import replace

import numpy as np
import plain_epanet
import psutil
import pytest
from support import CLEAN, SCHEMES, edited, epanet22, run, written

import paretoflow
from paretoflow._report import printing
from paretoflow._report.first_page import FirstPage
from paretoflow._report.page import Details
from paretoflow._report.printing import as_pdf, check_report_path
from paretoflow._report.rendering import rendered
from paretoflow._report.scheme import Advice, AppraisedScheme, RunnerUp
from paretoflow._store.layout import Status
from paretoflow._store.snapshot import Snapshot

COSTS = {"prv": 25_000, "upkeep": 800, "water": 0.9, "years": 20, "discount_rate": 0.04}


def first_page(advice):
    """With the details behind it, as text with a bar after each cell."""
    first = FirstPage(advice, advice.scheme)
    pages = (
        rendered(f"{n}.html", first=first, details=Details(first)) for n in ("decision", "details")
    )
    return " ".join(
        html.unescape(re.sub("<.*?>", " ", "".join(pages).replace("</td>", "|"))).split()
    )


def best(store, count):
    return AppraisedScheme(store, int(store.front.query(f"n_valves == {count}").iloc[0]["point"]))


@pytest.fixture
def advice(case_store):
    """With every part, from the store's own designs."""
    store = Snapshot(case_store).with_options({"costs": COSTS})
    one, two = best(store, 1), best(store, 2)
    plain = AppraisedScheme(store, int(store.front.query("n_valves == 2").iloc[1]["point"]))
    sites = store.design(plain.point).sites
    runner = RunnerUp(sites[1], 1, False, one)
    parts = {"changes": ("A <b>change.",), "stages": (one, plain), "runners_up": (runner,)}
    return Advice(store, two, simplified=plain, **parts)


def test_the_map_and_the_details_have_every_part(opened, advice):
    page = opened(advice)
    assert page.locator(".map text").all_text_contents()[-2:] == ["2", "1"]
    assert "2a: 1, for 11" in page.inner_text("#scheme")
    assert "A <b>change." in page.inner_text("#scheme")
    frame = page.locator(".map svg").bounding_box()
    for part in page.locator(".map svg > *").all():
        box = part.bounding_box()
        for start, size in (("x", "width"), ("y", "height")):
            assert frame[start] <= box[start] <= frame[start] + frame[size] - box[size]


def test_no_name_from_the_code_reaches_the_reader(advice):
    text = first_page(advice)
    assert "Whole network Today Scheme" in text
    assert not re.findall(r"\b(?:[A-Z][a-z]+){2,}\b", text)


def test_each_valve_adds_the_difference_of_the_values(advice, case_store):
    values = paretoflow.load(case_store, costs=COSTS).value().set_index("point")
    one, two = (values.loc[stage.point] for stage in advice.stages)
    row = re.findall(r"alve \d\| \S+ \S+ (\S+)\| (\S+)\| (\S+)\|", first_page(advice))[-1]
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
    junction, *shown = re.search(
        r"Lowest \(psi\) (J\d)\| (\S+) → (\S+)\| (\S+) → (\S+)\|", text.partition("lose most")[2]
    ).groups()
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
    page = first_page(Advice(store, AppraisedScheme(store, point)))
    assert "1 new PRV, 1 retuned PRV and 1 closure" in page
    assert re.search(r"Retune the existing PRV V \(today 45 m\): fixed outlet at \S+ m\| 0\|", page)
    assert "X1| Close pipe P7, between J3 and J5| 500|" in page
    assert "25,500 to build" in page


def test_fire_flow_behind_the_valve_is_rated_though_only_another_hydrant_was_named(tmp_path):
    network = SCHEMES / "fire-behind-valve.inp"
    result = run(tmp_path, network, hydrants=["T2"], fire_flow=30, points=3)
    page = html.unescape(result.report(tmp_path / "r.html", alternatives=False).read_text("utf-8"))
    first = page[page.index('id="decision"') : page.index('id="scheme"')]
    before, after = re.search(
        r"Fire flow at junction E3 falls from (\S+) to (\S+) L", first
    ).groups()
    assert (float(before), float(after)) == pytest.approx((27.5, 7.7), rel=0.05)
    assert f"{before}\xa0→\xa0{after}" in first
    assert "single feed" in first
    assert "No warnings" not in page


@pytest.mark.parametrize("buildable", [False, True])
def test_each_load_has_its_own_floor_and_lowest_pressure(buildable, tmp_path):
    outage = {"name": "P3 out", "closed_pipes": ["P3"], "min_pressure": 10}
    options = {"min_pressure": 30, "points": 2, "control": "fixed", "buildable": buildable}
    run(tmp_path, loads=[outage], **options)
    store = Snapshot(tmp_path / "store")
    scheme = best(store, 1)
    text = first_page(Advice(store, scheme))
    design = store.design_file(scheme.point).text
    closed = design.replace("[END]", "[STATUS]\nP3 CLOSED\n[END]")
    junctions = [f"J{k}" for k in range(1, 7)]
    for name, floor, file in (("own demand", "30.0", design), ("P3 out", "10.0", closed)):
        lowest = plain_epanet.run(file, junctions).pressure.min(axis=0)
        shown, where = re.search(rf"{name}\| \d+\| {floor}\| (\S+) at (J\d)\|", text).groups()
        assert (float(shown), where) == (
            pytest.approx(lowest.min(), abs=0.06),
            junctions[lowest.argmin()],
        )
    assert float(shown) < 30
    assert "keep 30" not in text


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
