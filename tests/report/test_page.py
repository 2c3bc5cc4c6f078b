"""The report in a real browser, the figures, and users' text in them."""

import csv
import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from in_process import no_cluster, whole_front
from support import CLEAN, NASTY_NODE, NASTY_PIPE, QUICK, edited, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._interface.running import run_observed


def traces(page, plot):
    return page.evaluate("id => document.getElementById(id).data.map(t => [t.name, t.y])", plot)


def test_clicking_a_point_shows_its_design(opened, case_store):
    result = paretoflow.load(case_store)
    page = opened(result)
    assert {"valve on 8", "valve on 11"} <= dict(traces(page, "map")).keys()
    row = result.front.query("n_valves == 1").iloc[0]
    page.locator("#fronts").scroll_into_view_if_needed()
    box = page.locator("#fronts .trace").first.locator(".point").first.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=100)
    page.wait_for_function(
        "id => document.getElementById('design-name').textContent == `Design ${id}`",
        arg=int(row.point),
    )
    assert [name for name, _ in traces(page, "map") if name.startswith("valve")] == ["valve on 11"]
    [(_, settings)] = traces(page, "settings")
    np.testing.assert_allclose(
        np.array(settings, dtype=float), result.schedule(row.point)["setting_m"], atol=0.006
    )
    assert np.mean(dict(traces(page, "profile"))["this design"]) == pytest.approx(
        row.azp_m, abs=0.01
    )
    before = page.locator("#fronts .point").count()
    page.check("input[name=dominated]")
    dominated = (~result.points["on_front"] & (result.points["status"] == "verified")).sum()
    assert page.locator("#fronts .point").count() - before == dominated > 0
    page.check("input[name=nbi]")
    assert page.locator("#fronts .keys span", has_text="normal boundary").count() == 1


def test_the_page_shows_curves_and_the_load_that_binds(opened, tmp_path):
    options = QUICK | {"control": "flow", "loads": [{"name": "<b>peak", "demand_factor": 1.4}]}
    options |= {"points": 2, "effort": 0.1}
    result = whole_front(CLEAN, tmp_path / "store", **options)
    page = opened(result)
    page.wait_for_selector("#curves .point")
    [(_, settings)] = traces(page, "curves")
    np.testing.assert_allclose(settings, result.curves(result.pick())["setting_m"], atol=0.006)
    assert "also under <b>peak. Pressure just meets its" in page.inner_text("#design-lines")


def test_users_text_stays_text_in_the_page(opened, nasty):
    page = opened(nasty)
    page.wait_for_selector("#design-works li")
    assert NASTY_PIPE in page.inner_text("#design-works")
    assert NASTY_NODE in page.inner_text("#scheme")
    assert NASTY_PIPE in page.inner_text("#decision")
    assert NASTY_PIPE in page.inner_text("#scheme")
    assert f"valve on {NASTY_PIPE}" in page.inner_text("#settings + .keys")
    assert page.title() == "Valve designs for <i>&.inp"
    assert "<script>alert(2)</script> $style" in page.inner_text("body")
    assert "layout is computed" in page.inner_text("#map-caption")
    assert page.locator("#fronts > div").count() == 3


def test_one_point_front_and_store_without_points(opened, tmp_path):
    steady = written(tmp_path, edited((" day\n", "\n")))
    store = tmp_path / "empty"
    # It is stopped as soon as the store exists, so that no point depends on the machine's speed.
    with no_cluster():
        stopped = run_observed(steady, store, QUICK, None, store.exists, lambda _: None)
    assert stopped.status["done"] == 0
    page = opened(stopped)
    assert page.inner_text("h2") == "No design yet"
    assert "The run is unfinished" in page.inner_text("#decision")
    assert not page.is_visible("#map")
    page = opened(whole_front(steady, tmp_path / "one", **QUICK))
    page.wait_for_selector("#design-works li")
    assert "one demand state" in page.inner_text("body")


def test_users_text_is_no_formula_in_a_spreadsheet(nasty, tmp_path):
    nasty.export(tmp_path)
    assert next(csv.DictReader((tmp_path / "front.csv").open()))["valves"] == f"'{NASTY_PIPE}+"
    assert next(csv.DictReader((tmp_path / "settings.csv").open()))["to_node"] == f"'{NASTY_NODE}"
    assert not (tmp_path / "valves.geojson").exists()


def test_figures(nasty, case_store, tmp_path):
    assert (
        ElementTree.parse(nasty.plot(tmp_path / "design.svg", nasty.pick()))
        .getroot()
        .tag.endswith("svg")
    )
    assert main(["plot", str(case_store), "--out", str(tmp_path / "fronts.png")]) == 0
    assert (tmp_path / "fronts.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(paretoflow.InputError, match=r"End the name in \.png"):
        nasty.plot(tmp_path / "fronts.doc")


def test_leakage_saving_with_exponent_one_is_the_drop_in_azp(quick_store, tmp_path):
    result = paretoflow.load(quick_store)
    saving = 1 - result.front["azp_m"].min() / result.baseline["azp_m"]
    assert f">{saving:.1%}</td>" in result.report(
        tmp_path / "r.html", leakage_exponent=1, simplify=False
    ).read_text("utf-8")


def test_the_report_opens_with_the_scheme_of_best_value(opened, case_store):
    costs = {"prv": 2e5, "upkeep": 0, "water": 1, "years": 20, "discount_rate": 0}
    result = paretoflow.load(case_store, costs=costs | {"currency": "<b>€"})
    page, best = opened(result), result.value().set_index("point")["npv"].idxmax()
    page.wait_for_selector("#value .point")
    assert page.inner_text("h2") == "Recommended: 2 new PRVs"
    assert f"design {best}, which was chosen by net present value" in page.inner_text(".why")
    assert page.inner_text(".figures b") == "400,000 <b>€"
    assert "This is an estimate" in page.inner_text(".assumed")
    by_valves = result.value().groupby("n_prvs")["npv"].max()
    np.testing.assert_allclose(dict(traces(page, "value"))["best value"], by_valves)
    page.set_viewport_size({"width": 380, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")


def test_a_valves_sheet_is_one_leaf_and_keeps_users_text(browser, nasty, tmp_path):
    (stale := tmp_path / "valve_7.html").write_text('<meta content="paretoflow valve sheet">')
    (own := tmp_path / "valve_notes.html").write_text("mine")
    assert main(["pick", nasty._snapshot.location.name, "--out", str(tmp_path)]) == 0
    assert (stale.exists(), own.exists()) == (False, True)
    assert (
        next(csv.DictReader((tmp_path / "duty.csv").open(encoding="utf-8-sig")))["pipe"]
        == f"'{NASTY_PIPE}"
    )
    page = browser.new_page()
    page.goto((tmp_path / "valve_1.html").as_uri())
    assert page.inner_text("h1") == f"PF_V1: PRV on {NASTY_PIPE}"
    assert NASTY_NODE in page.inner_text("dl")
    assert page.locator("b, script").count() == 0
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) <= 2
    page.close()
