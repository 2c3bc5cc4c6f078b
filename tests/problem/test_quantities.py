"""Amounts with units. The factors here are the units' definitions, not the parser's."""

import math
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import CLEAN, written

import paretoflow
from paretoflow._interface.inputs import open_study
from paretoflow._network.units import METRIC, US
from paretoflow._problem import quantities as q
from paretoflow._problem.options import AMOUNTS, OPTIONS, parse_option

_PASCAL = 1 / 9806.65  # m of water
_US_GALLON = 231 * 0.254**3  # litres
# EPANET's water is 0.05% lighter than that of the definition, and paretoflow follows EPANET.
_LIKE_EPANET = 6e-4
SIZES = {
    q.pressure: {"m": 1, "ft": 0.3048, "psi": 6894.757 * _PASCAL, "bar": 1e5 * _PASCAL}
    | {"kPa": 1e3 * _PASCAL, "MPa": 1e6 * _PASCAL, "kgf/cm²": 10, "m H₂O": 1, "ft of head": 0.3048},
    q.flow: {"L/s": 1, "L/min": 1 / 60, "m³/s": 1e3, "m^3/h": 1 / 3.6, "m3/d": 1 / 86.4}
    | {"gpm": _US_GALLON / 60, "mgd": _US_GALLON / 0.0864, "cfs": 3.048**3, "ML/d": 1 / 0.0864}
    | {"igpm": 4.54609 / 60, "imgd": 4.54609 / 0.0864, "acre-ft/d": 1233.48 / 86.4},
    q.diameter: {"mm": 1, "cm": 10, "m": 1000, "in": 25.4, '"': 25.4, "ft": 304.8},
    q.velocity: {"m/s": 1, "ft/s": 0.3048, "fps": 0.3048},
    q.variability: {"m²": 1, "ft2": 0.3048**2},
    q.daily_volume: {"m3/d": 1, "L/s": 86.4, "gpd": _US_GALLON / 1e3},
}
UNITS = [(kind, unit) for kind, sizes in SIZES.items() for unit in sizes]
amounts = st.floats(1e-3, 1e5)


@pytest.mark.parametrize("kind", SIZES, ids=lambda kind: kind.__name__)
@settings(max_examples=10)
@given(amounts, st.sampled_from(["", " ", "\u00a0"]), st.sampled_from([str, str.upper, str.lower]))
def test_an_amount_is_its_number_times_its_unit(kind, number, space, case):
    for unit, size in SIZES[kind].items():
        found = kind(0)(case(f" {number!r}{space}{unit} "))
        assert found == pytest.approx(number * size, rel=_LIKE_EPANET), unit
    assert kind(0)(number) == kind(0)(repr(number)) == number


def test_a_unit_of_another_kind_is_refused():
    lengths = {q.pressure, q.diameter}
    flows = {q.flow, q.daily_volume}
    for kind in SIZES:
        for other, unit in UNITS:
            is_shared = {kind, other} == flows or ({kind, other} == lengths and unit in ("m", "ft"))
            if other is not kind and not is_shared:
                with pytest.raises(ValueError, match=r"measures .*The units are"):
                    kind(0)(f"3 {unit}")


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("fire_flow", "1,000 gpm", "nothing between thousands"),
        ("fire_flow", "1 000 gpm", "nothing between thousands"),
        ("min_pressure", "2,5 bar", "a point for decimals"),
        ("fire_flow", "500 gal/min", "A gallon has two sizes"),
        ("min_pressure", "40 psia", "what a gauge shows"),
        ("min_pressure", "30-40 psi", "no known unit"),
        ("min_pressure", "psi", "Give a number in m"),
        ("min_diameter", "1 1/2 in", "with a point"),
        ("min_diameter", "1½ in", "no known unit"),
        ("min_pressure", "400 bar", "That is 4080.* m. Give a number from 0 to 1000"),
        ("junction_min_pressure", {"J1": "3 gpm"}, "For J1: 'gpm' measures flow"),
        ("loads", [{"demand_factor": 2, "min_pressure": "6 in"}], "load 1.*measures diameter"),
        ("leakage_share", 15, "For 15%, write 0.15"),
        ("leakage_share", "5%", "For 5%, write 0.05"),
        ("turnover_share", "50 %", "For 50%, write 0.5"),
        ("delivery_share", "0,9", "with a point: 0.9"),
        ("costs", {"discount_rate": 3.5}, "For 3.5%, write 0.035"),
        ("costs", {"discount_rate": 0.6}, "discount_rate: Give a share from 0 to 0.5"),
        ("demand_factors", "120%", "1.2 for 20% more"),
        ("service_days", "36 h", "whole number of days"),
    ],
    ids=lambda given: str(given)[:16],
)
def test_what_could_be_misread_is_refused(key, value, remedy):
    with pytest.raises(paretoflow.InputError, match=remedy):
        parse_option(key, value)


_PIECES = [*"0123456789", *" .,-+e/^_'%²½", "dn", "inf", "nan", *(unit for _, unit in UNITS)]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(_PIECES), max_size=6).map("".join))
@example("1e999 psi")
@example("1.5.2 m")
def test_any_text_is_refused_or_read_as_its_one_number(text):
    for kind in SIZES:
        try:
            found = kind(-math.inf)(text)
        except ValueError as error:
            assert re.search("Give|Write|The units are", str(error))
            continue
        number = float(re.search(r"[+-]?[\d._]+(e[+-]?[\d_]+)?", text)[0])
        assert "," not in text
        sizes = kind(0).kind.sizes.values()
        assert any(math.isclose(found, number * size, rel_tol=1e-9) for size in sizes)


@given(amounts, st.sampled_from(["pressure", "flow", "diameter", "velocity"]))
def test_a_stated_limit_can_be_typed_again(amount, kind):
    parse = getattr(q, kind)(0)
    working, shown = re.fullmatch(r"(.*) \((.*)\)", US.both(kind, amount)).groups()
    assert working == METRIC.both(kind, amount)
    assert parse(working) == pytest.approx(amount, rel=2.001e-4)
    assert parse(shown) == pytest.approx(amount, rel=0.0102)


def test_every_option_whose_help_names_a_unit_takes_one():
    helps = {key: option.metadata["help"] for key, option in OPTIONS.items()}
    assert set(AMOUNTS) == {key for key in helps if re.search(r", (m|mm|m/s|L/s)$", helps[key])}
    assert parse_option("service_days", "2 weeks") == parse_option("service_days", "14 d") == 14


def test_tables_in_toml_take_units(tmp_path):
    text = f"""network = '{CLEAN}'
        fire_pressure = "50 ft"
        junction_min_pressure.J1 = "100 ft"
        hydrant_flows.J2 = "36 m3/h"
        [[loads]]
        demand_factor = 1.1
        min_pressure = "25 ft"
        """
    study = open_study(written(tmp_path, text, "c.toml"), {})[0].study
    assert study.min_pressure[:2].tolist() == [30.48, 30]
    assert (study.fires.flows.tolist(), study.fires.residual) == ([10], 15.24)
    assert set(study.further[0].min_pressure) == {7.62}


@pytest.mark.parametrize("gravity", [1, 1.1])
def test_psi_are_those_that_epanet_shows(gravity, tmp_path):
    """A valve that is set to 40 psi in the file leaves nothing to spare of a minimum of 40 psi."""
    text = f"""[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 1\n[RESERVOIRS]\nR 300\n[VALVES]\nV A B 12 PRV 40
        [PIPES]\nP R A 10 12 130\nQ B C 10 12 130\n[OPTIONS]\nUnits GPM\nSpecific Gravity {gravity}
        """
    path = written(tmp_path, text)
    for minimum in ("40 psi", "275.8 kPa"):
        spare = paretoflow.check(path, min_pressure=minimum)["least_spare_m"]
        assert spare == pytest.approx(0, abs=1e-4)
    head = paretoflow.check(path, min_pressure="0 ft")["least_spare_m"]
    assert paretoflow.check(path, min_pressure="20 m")["least_spare_m"] == pytest.approx(head - 20)


def test_a_pipe_of_just_the_least_diameter_may_get_a_valve(tmp_path):
    sizes = [3, 4, 6, 7, 12]
    nodes = "".join(f"J{size} 0 1\n" for size in sizes)
    pipes = "".join(f"P{size} R J{size} 100 {size} 130\n" for size in sizes)
    text = f"[JUNCTIONS]\n{nodes}[RESERVOIRS]\nR 300\n[PIPES]\n{pipes}[OPTIONS]\nUnits GPM\n"
    path = written(tmp_path, text)
    for smaller, size in enumerate(sizes):
        for least in (f"{size} in", round(size * 25.4, 1)):
            assert paretoflow.check(path, min_diameter=least)["candidate_pipes"] == 5 - smaller
