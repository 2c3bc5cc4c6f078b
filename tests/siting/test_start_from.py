"""Runs that start from an earlier store."""

import itertools
import shutil

import numpy as np
import pytest
from as_written import assert_holds
from hypothesis import given
from hypothesis import strategies as st
from in_process import no_cluster, small_front, whole_front
from support import CLEAN, DATA, OWN_RUN, QUICK, QUICK_FLAGS, SCHEMES, edited, models_of

import paretoflow
from paretoflow._interface.main import main
from paretoflow._interface.running import run_observed
from paretoflow._network.controls import KNOTS
from paretoflow._network.inp import InpFile
from paretoflow._network.reader import read_network
from paretoflow._siting.seeding import matched_links, origin_of, reasons_to_search_in_full
from paretoflow._store.snapshot import Snapshot

TANK = SCHEMES / "storage-energy.inp"
MAIN = "P1 R J1 900 300 120 0 Open"
PIPES = [line for line in CLEAN.read_text().splitlines() if line.endswith(" Open")]
REPAIR = {"name": "repair", "demand_factor": 1.0, "closed_pipes": ["P7"]}
STORED_REPAIR = REPAIR | {"network": None, "min_pressure": None}
SMALL = QUICK | {"points": 2, "skip": ["refine"], "effort": 0.3, "steps": 6, "step": 14400}
ON_THE_TANK = OWN_RUN | {"allowed_pipes": "P1,P4", "effort": 0.1, "points": 2}


def files(store):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in store.rglob("*")}


def told(result):
    return " ".join(result.notes)


def least(result):
    return result.front.sort_values("azp_m").iloc[0]


def origin(store, source=CLEAN, **options):
    models = models_of(source, **{"valves": 1} | options)
    found = origin_of(Snapshot(store), "old", models.whole)
    return found, {" ".join(map(models.study.network.site_name, s.sites)) for s in found.seeds}


def stop_after(tasks, store, options):
    """The run asks whether to stop once a task, and first reports as its first task starts."""
    reports = []
    asked = itertools.count(1)

    def should_stop():
        return bool(reports) and next(asked) >= tasks

    with no_cluster():
        result = run_observed(CLEAN, store, options, None, should_stop, reports.append)
    assert result.status["pending"]


@pytest.fixture(scope="module")
def tank_store(tmp_path_factory):
    """Its valve is on the tank's pipe or the pump's, so only whole runs can judge it."""
    store = tmp_path_factory.mktemp("tank") / "store"
    small_front(TANK, store, min_pressure=30, **ON_THE_TANK)
    return store


def test_a_higher_minimum_costs_the_metres_that_it_adds(quick_store, tmp_path):
    """One valve on the only main moves all pressures alike."""
    before = files(quick_store)
    options = QUICK | {"min_pressure": 23, "points": 2, "skip": ["refine"]}
    result = whole_front(CLEAN, tmp_path / "new", start_from=quick_store, **options)
    earlier = least(paretoflow.load(quick_store))["azp_m"]
    assert least(result)["azp_m"] == pytest.approx(earlier + 3, abs=0.01)
    assert_holds(result, CLEAN, tmp_path / "out", 23)
    assert files(quick_store) == before
    recorded = result.dataset().attrs["started_from"]
    assert (recorded["store"], recorded["is_brief"]) == (str(quick_store), True)
    assert "min_pressure was 20.0 and is now 23.0" in told(result)
    assert "This study starts from" in result.report(
        tmp_path / "page.html", simplify=False
    ).read_text("utf-8")


def test_one_more_valve_is_placed_as_well_as_by_a_new_run(quick_store, tmp_path):
    change = {"valves": 2}
    new = whole_front(CLEAN, tmp_path / "new", **SMALL | change)
    seeded = whole_front(CLEAN, tmp_path / "seeded", start_from=quick_store, **SMALL | change)
    assert "in full" not in told(seeded)
    assert least(seeded)["azp_m"] < least(new)["azp_m"] + 0.01
    assert seeded.front["pv_m2"].min() < 1.02 * new.front["pv_m2"].min()


def test_a_resume_needs_neither_the_earlier_store_nor_the_option(quick_store, tmp_path):
    old = shutil.copytree(quick_store, tmp_path / "old")
    options = SMALL | {"min_pressure": 21}
    whole_front(CLEAN, tmp_path / "whole", start_from=old, **options)
    stop_after(12, tmp_path / "parts", options | {"start_from": old})
    shutil.copytree(tmp_path / "parts", tmp_path / "again")
    shutil.rmtree(old)
    whole_front(CLEAN, tmp_path / "parts", **options)
    whole_front(CLEAN, tmp_path / "again", start_from=old, **options)
    whole, *resumed = (
        {entry["key"]: entry.get("memo") for entry in Snapshot(tmp_path / name).journal}
        for name in ("whole", "parts", "again")
    )
    assert resumed == [whole, whole]


def test_designs_of_little_use_bring_the_full_search(quick_store, tmp_path):
    """No other single valve can do half of what one on the only main did."""
    options = SMALL | {"forbidden_pipes": "P1"}
    result = whole_front(CLEAN, tmp_path / "seeded", start_from=quick_store, **options)
    assert "P1+ is no longer allowed, so it is tried at" in told(result)
    assert "in full after all" in told(result)
    new = whole_front(CLEAN, tmp_path / "new", **options)
    keys = [{entry["key"] for entry in Snapshot(tmp_path / n).journal} for n in ("new", "seeded")]
    searched = {key for key in keys[0] if key.startswith(("addonevalve", "slidevalve"))}
    assert searched and searched <= keys[1]
    assert least(result)["valves"] == least(new)["valves"]


def test_settings_on_whole_runs_are_mended_and_proven(tank_store, tmp_path):
    result = small_front(
        TANK, tmp_path / "s", start_from=tank_store, min_pressure=31, **ON_THE_TANK
    )
    journal = Snapshot(tmp_path / "s").journal
    assert any(entry["key"].startswith("adaptseed") and entry["memo"] for entry in journal)
    assert_holds(result, TANK, tmp_path / "out", 31)


def test_settings_follow_the_clock_into_another_horizon(tank_store):
    old = Snapshot(tank_store)
    design = old.design(int(old.front["point"].iloc[0]))
    heads = np.nan_to_num(design.setting[:, 0]) + old.network.valve_elevation(design.sites[0])
    assert np.ptp(heads) > 0.1
    later = TANK.read_text().replace("[TIMES]", "[TIMES]\n Start ClockTime 6 am")
    seed = origin(tank_store, later, step=1800, steps=48)[0].seeds[0]
    assert np.ravel(seed.variables) == pytest.approx(np.roll(heads, -6).repeat(2), abs=1e-3)
    seed = origin(tank_store, TANK, control="fixed")[0].seeds[0]
    assert np.ravel(seed.variables) == pytest.approx(np.full(24, heads.max()), abs=1e-3)
    seed = origin(tank_store, TANK, control="flow")[0].seeds[0]
    assert np.ravel(seed.variables)[:KNOTS] == pytest.approx(heads.max(), abs=1e-3)


@given(st.permutations(range(8)), st.sets(st.integers(0, 7)), st.sets(st.integers(0, 7)))
def test_links_are_found_however_the_file_orders_names_and_draws_them(order, turned, renamed):
    rows = []
    for k in order:
        name, first, second, *rest = PIPES[k].split()
        ends = (second, first) if k in turned else (first, second)
        # A new name may be one that another pipe had before.
        others = sorted(renamed)
        name = f"P{others[others.index(k) - 1] + 1}" if k in renamed else name
        rows.append(" ".join([name, *ends, *rest]))
    new = read_network(InpFile(edited(("\n".join(PIPES), "\n".join(rows)))))
    expected = {k: (order.index(k) + 1) * (-1 if k in turned else 1) for k in range(8)}
    assert matched_links(read_network(InpFile.read(CLEAN)), new) == expected


@pytest.mark.parametrize(
    ("rows", "seeds", "note"),
    [
        ("M J1 R 900 300 120", {"M-"}, "P1+ is now M-"),
        ("P1 R X 400 300 120\nQ X J1 500 300 120", {"P1+"}, "the network file has changed"),
        ("A R X 400 300 120\nB X J1 500 300 120", {"A+", "B+", "P2+", "P3+"}, "lost its pipe"),
    ],
)
def test_a_valve_finds_its_place_in_an_updated_file(rows, seeds, note, quick_store):
    junction = "[JUNCTIONS]\nX 35 0" * ("X" in rows)
    text = edited((MAIN, rows), ("[RESERVOIRS]", f"{junction}\n[RESERVOIRS]"))
    found, names = origin(quick_store, text)
    assert names and names <= seeds
    assert note in " ".join(found.notes)


def test_a_valve_whose_flow_has_reversed_is_tried_both_ways(quick_store):
    text = edited(("R 80", "R 50\nS 90"), (MAIN, f"{MAIN}\nFEED S J1 100 300 120"))
    found, names = origin(quick_store, text)
    assert names == {"P1+", "P1-"}
    assert "against today's flow" in found.notes[-1]


@pytest.mark.parametrize(
    ("before", "now", "reason"),
    [
        ({}, {"junction_min_pressure": {"J6": 19}}, "the minimum pressure is lower"),
        ({}, {"valves": 3}, "the earlier study has no front near that of 3 valves"),
        ({"max_velocity": 5.0}, {}, "max_velocity is higher"),
        ({"min_diameter": 150.0}, {"min_diameter": 100}, "min_diameter is lower"),
        (
            {"forbidden_pipes": ["P2"]},
            {"forbidden_pipes": "P3"},
            "forbidden_pipes has lost an entry",
        ),
        ({"allowed_pipes": ["P1"]}, {"allowed_pipes": "P1,P2"}, "allowed_pipes allows more"),
        ({"allowed_pipes": ["P1"]}, {}, "allowed_pipes allows more"),
        ({"demand_factors": [0.8, 1.2]}, {"demand_factors": 1.3}, "demand_factors spans less"),
        (
            {"demand_factors": [1.2], "loads": [STORED_REPAIR]},
            {"demand_factors": 1.3, "loads": [REPAIR]},
            None,
        ),
        ({}, {"zone": "J5,J6"}, "zone has changed"),
        ({}, {"allowed_pipes": "P1", "max_velocity": 5, "demand_factors": 1.2, "valves": 2}, None),
        ({}, {"proof_duration": "1 d"}, "proof_duration is lower"),
        ({"proof_duration": 0}, {}, None),
    ],
)
def test_only_a_wider_choice_brings_the_full_search(before, now, reason, quick_store):
    old = Snapshot(quick_store).with_options(before)
    study = models_of(CLEAN, **{"valves": 1} | now).study
    assert list(reasons_to_search_in_full(old, study)) == [reason] * bool(reason)


@pytest.mark.parametrize("version", [1, 2])
def test_older_formats_are_a_start(version, tmp_path):
    shutil.unpack_archive(DATA / "stores" / f"format-{version}.zip", tmp_path)
    found, names = origin(tmp_path, min_pressure=21)
    assert names == {"P1+"}
    assert found.is_brief


def test_an_unfinished_store_at_a_url_joins_a_full_search(tmp_path):
    url = "memory://fronts/unfinished.zarr"
    stop_after(2, url, SMALL)
    result = whole_front(CLEAN, tmp_path / "new", start_from=url, **SMALL)
    assert "made in full as well, because the earlier run is unfinished" in told(result)
    assert least(result)["valves"] == "P1+"


def test_a_store_that_cannot_be_a_start_is_refused(quick_store, tmp_path, capsys, without_cluster):
    (tmp_path / "link").symlink_to(quick_store)
    before = files(quick_store)
    new = tmp_path / "new"
    for network, old, out, flags, cause in [
        (CLEAN, quick_store, tmp_path / "link", [], "would write into --from"),
        (CLEAN, quick_store, quick_store / "inner", [], "would write into --from"),
        (CLEAN, tmp_path / "absent", new, [], "there is no store there"),
        (CLEAN, CLEAN, new, [], "there is no store there"),
        (TANK, quick_store, new, [], "is a study of another network"),
        (CLEAN, quick_store, new, ["--exhaustive"], "exhaustive has no search"),
    ]:
        words = ["run", network, "--out", out, "--from", old, *QUICK_FLAGS, *flags]
        assert main(list(map(str, words))) == 2
        assert cause in capsys.readouterr().err
        assert not new.exists()
    assert files(quick_store) == before


def test_a_store_that_began_without_it_goes_on_without(quick_store, tmp_path, capsys):
    store = shutil.copytree(quick_store, tmp_path / "store")
    result = whole_front(CLEAN, store, start_from=quick_store, **QUICK)
    assert "was begun without --from" in capsys.readouterr().err
    assert "started_from" not in result.dataset().attrs
