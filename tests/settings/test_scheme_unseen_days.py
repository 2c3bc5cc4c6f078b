"""What is stated about unseen days, against plain EPANET's runs of them."""

import numpy as np
import pytest
from in_process import small_front
from in_the_field import Scheme, one_day, vary
from plain_epanet import opened
from support import CLEAN, models_of

from paretoflow._settings.unseen import fresh_days, search_days

JUNCTIONS = [f"J{k}" for k in range(1, 7)]
PIPES = [f"P{k}" for k in range(1, 9)]


def pressures(context, solve, day):
    """By (hour, junction). A day is factors by pipe, junction and hour, and a shift."""
    friction, consumption, hourly, hours_late = day
    with context as plain:
        by_pipe = dict(zip(PIPES, friction, strict=True))
        vary(plain, by_pipe, dict(zip(JUNCTIONS, consumption, strict=True)), hours_late)
        return one_day(plain, lambda: solve(plain), lambda: plain.pressure(JUNCTIONS), hourly)


def holds_and_pressures(scheme, days):
    text = CLEAN.read_text()
    today = np.array([pressures(opened(text), lambda own: own.solve(), day) for day in days])
    after = np.array([pressures(scheme.opened(), scheme.solve, day) for day in days])
    return (after.min(axis=1) >= today.min(axis=1).clip(max=20) - 0.5).all(axis=1), after


def drawn_by(days):
    known = [days._known[number].day for number in days.first()]
    return [(own.friction, own.consumption, own.hourly, own.hours_late) for own in known]


@pytest.mark.parametrize("control", ["fixed", "timed", "flow", "sensor"])
def test_the_stated_share_and_means_are_epanets_on_those_days(control, tmp_path):
    """At 70%, enough days fail for a wrong count to show."""
    options = {"buildable": True, "control": control, "reliability": 0.7, "min_pressure": 20}
    options["unseen_days"] = {"day_demand": 0.3, "allowed_shortfall": 0.5}
    result = small_front(CLEAN, tmp_path / "store", allowed_pipes=["P1"], **options)
    result.export(tmp_path)
    scheme = min(Scheme.all_in(tmp_path), key=lambda own: own.row["azp_m"])
    holds, after = holds_and_pressures(scheme, drawn_by(fresh_days(models_of(CLEAN, **options))))
    assert scheme.row["control"] == control
    assert scheme.row["unseen_share"] == pytest.approx(holds.mean(), abs=0.011)
    assert 0.7 <= holds.mean() < 1
    azp = np.average(after.mean(axis=(0, 1)), weights=result.dataset()["junction_weight"])
    assert scheme.row["unseen_azp_m"] == pytest.approx(azp, abs=0.01)
    pv = ((after - np.roll(after, 1, axis=1)) ** 2).sum() / len(after)
    assert scheme.row["unseen_pv_m2"] == pytest.approx(pv, rel=0.01)


def test_a_scheme_holds_on_days_that_paretoflow_never_drew(built):
    random = np.random.default_rng(5)
    days = [
        (
            np.exp(random.normal(0, 0.05) + random.normal(0, 0.15, 8)),
            np.exp(random.normal(0, 0.2, 6)),
            np.exp(random.normal(0, 0.07) + random.normal(0, 0.05, 24)),
            random.choice([-1, 0, 0, 1]),
        )
        for _ in range(60)
    ]
    scheme = min(Scheme.all_in(built[2]), key=lambda own: own.row["azp_m"])
    assert holds_and_pressures(scheme, days)[0].mean() >= 0.9


def test_fresh_days_are_none_of_the_searchs_and_the_seed_changes_both():
    def hours(days):
        return {own[2].tobytes() for own in drawn_by(days)}

    first, second = (models_of(CLEAN, buildable=True, seed=seed) for seed in (0, 1))
    sets = [hours(days(models)) for models in (first, second) for days in (search_days, fresh_days)]
    assert len(set.union(*sets)) == sum(map(len, sets)) == 800
    assert hours(fresh_days(models_of(CLEAN, buildable=True))) == sets[1]


def test_more_reliability_costs_pressure(tmp_path):
    def least_azp(reliability):
        options = {"buildable": True, "control": "fixed", "unseen_days": {"day_demand": 0.3}}
        given = options if reliability else {"buildable": True, "control": "fixed"}
        result = small_front(CLEAN, tmp_path / str(reliability), reliability=reliability, **given)
        return result.front["azp_m"].min()

    assert least_azp(0) < least_azp(0.7) < least_azp(0.95)
