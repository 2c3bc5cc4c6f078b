"""Every placement is numbered once, and none is left out that could be of use."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CLEAN, edited, models_of, sites

from paretoflow._network.design import Design
from paretoflow._network.model import SHUT_FLOW, closure, site_link
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import replay
from paretoflow._problem.study import placement
from paretoflow._siting.enumeration import Enumeration, cuts_off, has_dry_valve

LOOPED = range(2, 8)  # the clean network's pipes, but for the branches P1 and P8
EVERY_SITE = [*range(1, 9), *range(-8, 0)]
PAIRS = [placement(pair) for pair in itertools.combinations(EVERY_SITE, 2) if sum(pair)]


@pytest.fixture(scope="module")
def models():
    return models_of(CLEAN, valves=2, steps=8, step="3h")


def in_epanet(study, pair, setting):
    return replay(study.network, study.horizon, Design.of_settings(pair, setting, 1e-5))


@settings(max_examples=8)
@given(st.sets(st.integers(1, 8), min_size=4), st.integers(1, 3), st.integers(0, 2), st.booleans())
def test_each_placement_has_one_number(allowed, valves, closures, is_fixed):
    fixed = [min(allowed)] * is_fixed
    options = {"allowed_pipes": [f"P{k}" for k in allowed], "steps": 2, "closures": closures}
    study = models_of(CLEAN, valves=valves, fixed_valves=[f"P{k}+" for k in fixed], **options).study
    choices = [
        [k] if k in fixed else [0, k, -k, closure(k - 1)] if k in LOOPED else [0, k]
        for k in allowed
    ]
    wanted = {}
    for chosen in itertools.product(*choices):
        count = sum(0 < abs(site) <= 8 for site in chosen)
        if 0 < count <= valves and sum(site > 8 for site in chosen) <= closures:
            wanted[placement(filter(None, chosen))] = count
    every = Enumeration(study)
    assert sorted(every[k] for k in range(every.count)) == sorted(wanted)
    assert {every[k] for k in range(every.up_to(1))} == {s for s in wanted if wanted[s] == 1}


def test_a_placement_cuts_customers_off_just_when_epanet_cannot_supply_them(models):
    """With the valves wide open. The pairs include those that face the source on a branch."""
    study = models.study
    wide_open = np.full((study.horizon.steps, 2), 200.0)
    for pair in PAIRS:
        try:
            is_supplied = in_epanet(study, pair, wide_open).head.min() > -1e3
        except NotConverged:
            is_supplied = False
        assert cuts_off(study, pair) != is_supplied, pair
    assert cuts_off(study, sites(models, "P2- P3-"))


def test_an_inflow_is_a_source():
    fed = models_of(edited(("J6 8 3 day", "J6 8 -20 day")), steps=2)
    assert not cuts_off(fed.study, sites(fed, "P8-"))


def test_a_dry_valve_passes_no_water_in_epanet_whatever_the_other_does(models):
    study = models.study
    dry = [p for p in PAIRS if has_dry_valve(models.whole, p) and not cuts_off(study, p)]
    assert len(dry) > 10
    lowered = np.linspace(0, 70, study.horizon.steps)
    for pair in dry:
        passed = []
        for setting in (np.c_[lowered, 0 * lowered + 200], np.c_[0 * lowered + 200, lowered]):
            flow = in_epanet(study, pair, setting).flow[:, [site_link(site) for site in pair]]
            passed.append((flow * np.sign(pair)).max(axis=0))
        assert np.max(passed, axis=0).min() < SHUT_FLOW, pair


def test_a_valve_against_the_flow_is_kept_if_the_other_can_reverse_that(models):
    pair = sites(models, "P3+ P5-")
    setting = np.tile([0.0, 200.0], (models.study.horizon.steps, 1))
    assert models.study.baseline.flow[:, 4].min() > 0
    assert in_epanet(models.study, pair, setting).flow[:, 4].max() < -1
    assert not has_dry_valve(models.whole, pair)
