"""Our hydraulics against EPANET and against finite differences, one component at a time."""

import numpy as np
import pytest
from derivatives import assert_derivatives
from hypothesis import given
from hypothesis import strategies as st
from support import WNTR_NETWORKS, edited, models_of, public_network, sites

import paretoflow
from paretoflow._network.replay import replay
from paretoflow._problem.goals import Goal
from paretoflow._settings.models import disagreement
from paretoflow._settings.steady_finish import SettingsNlp
from paretoflow._settings.steady_problem import SteadyProblem, by_loss, steady_design
from paretoflow._settings.trust_region import SqpOutcome

EXACT = ("Units LPS", "Accuracy 0.00001\nTrials 200\nUnits LPS")
P6 = "P6 J4 J5 400 150 100 0 Open\n"


def roughness(formula, value):
    return [("H-W", formula), *((f" {c} 0 Open", f" {value} 0 Open") for c in (120, 110, 100))]


def valve(row, more=""):
    return [(P6, "")], f"[VALVES]\nV J4 J5 150 {row}\n{more}"


def pump(row, more=""):
    sump = ("R 80", "R 80\nS 20")
    return [sump], f"[PUMPS]\nU S J4 {row}\n{more}"


TANK = "[TANKS]\nT 74 3 0 6 12 0\n[PIPES]\nPT T J5 500 150 100 0 Open\n"
COMPONENTS = {
    "hazen-williams": ([], ""),
    "darcy-weisbach": (roughness("D-W", 0.3), ""),
    "laminar and transitional flow": (roughness("D-W", 0.3), "[OPTIONS]\nViscosity 15"),
    "chezy-manning": (roughness("C-M", 0.012), ""),
    "minor loss": ([("100 0 Open", "100 25 Open")], ""),
    "closed pipe": ([(P6, P6.replace("Open", "Closed"))], ""),
    "open check valve": ([(P6, P6.replace("Open", "CV"))], ""),
    "shut check valve": ([(P6, "P6 J5 J4 400 150 100 0 CV\n")], ""),
    "PRV": valve("PRV 62 2"),
    "PRV held open": valve("PRV 40 5", "[STATUS]\nV Open"),
    "PSV": valve("PSV 63 1", "[PIPES]\nP9 J3 J5 900 100 100"),
    "PBV": valve("PBV 0.3"),
    "FCV": valve("FCV 5.2 1"),
    "TCV": valve("TCV 90"),
    "GPV": valve("GPV c", "[CURVES]\nc 0 0\nc 4 1\nc 20 9"),
    "PCV": valve("PCV 40 6 c", "[CURVES]\nc 20 5\nc 60 35\nc 90 80"),
    "emitter": ([], "[EMITTERS]\nJ4 0.4\nJ6 0.1\n[OPTIONS]\nEmitter Exponent 0.7"),
    "pipe leakage": ([], "[LEAKAGE]\nP2 8 0.1\nP6 20 0.2\nP7 5 0"),
    "one-point pump": pump("HEAD c", "[CURVES]\nc 8 55"),
    "three-point pump at a speed": pump("HEAD c SPEED 0.9", "[CURVES]\nc 0 90\nc 8 72\nc 15 40"),
    "many-point pump": pump("HEAD c", "[CURVES]\nc 1 70\nc 6 61\nc 12 45\nc 18 10"),
    "stalled pump": pump("HEAD c", "[CURVES]\nc 8 20"),
    "constant-power pump": pump("POWER 4"),
    "tank": ([], TANK),
    "control": ([], "[CONTROLS]\nLINK P5 CLOSED AT TIME 6\nLINK P5 OPEN AT TIME 15"),
    "rule": ([], "[RULES]\nRULE 1\nIF SYSTEM TIME >= 9\nTHEN PIPE P7 STATUS IS CLOSED"),
    "pressure-driven demand": ([], "[OPTIONS]\nDemand Model PDA\nRequired Pressure 52"),
}
IN_US_UNITS = [("Units LPS", "Units GPM\nSpecific Gravity 0.97"), (" day\n", "0 day\n")]
IN_US_UNITS += [(f" {mm} 1", f" {mm // 25} 1") for mm in (300, 200, 150)]


def component(name):
    replacements, add = COMPONENTS[name]
    return models_of(edited(EXACT, *replacements, add=add))


def throttled(models, names, losses):
    models.whole.tolerance = 1e-9  # well below the differences' step
    valves = by_loss(models.whole, sites(models, names))
    x = np.random.default_rng(0).uniform(0.5, 1.0, valves.size) * np.tile(losses, 24)
    problem = SteadyProblem(valves, Goal.weighted(1 / models.whole.scale), np.empty(0, np.int64))
    at = valves.at(x, smooth=True)
    problem.extend_working_set(at.state, above=-np.inf)
    return problem, at


@pytest.mark.parametrize("name", COMPONENTS)
def test_component_matches_epanet(name):
    assert disagreement(component(name)) < 0.001


@pytest.mark.parametrize("name", COMPONENTS)
def test_component_derivatives(name):
    problem, at = throttled(component(name), "P1+ P2+", [1.0, 0.05])
    assert_derivatives(SettingsNlp(problem, at), at.x, step=1e-5)


@pytest.mark.parametrize(
    "name", [n for n in COMPONENTS if n not in ("tank", "pressure-driven demand")]
)
def test_component_answers_a_valve_as_in_epanet(name):
    """Heads are not merely copied from EPANET: they still agree once a valve has moved them."""
    models = component(name)
    problem, at = throttled(models, "P1+", [6.0])
    design = steady_design(SqpOutcome(problem, at, np.zeros(len(problem)), 0.0, True, 0))
    run = replay(models.study.network, models.study.horizon, design)
    assert np.abs(run.head - models.study.baseline.head).max() > 1
    assert np.abs(run.head - at.state[:24, : run.head.shape[1]]).max() < 0.002


@pytest.mark.parametrize(
    "name", ["darcy-weisbach", "emitter", "pipe leakage", "PRV", "FCV", "constant-power pump"]
)
def test_component_in_us_units(name):
    replacements, add = COMPONENTS[name]
    text = edited(EXACT, *replacements, add=add).replace("R 80", "R 260")
    for old, new in IN_US_UNITS:
        text = text.replace(old, new)
    assert disagreement(models_of(text)) < 0.001


def test_single_pipe_by_hand():
    text = "[JUNCTIONS]\nJ 0 50\n[RESERVOIRS]\nR 100\n[PIPES]\nP R J 1000 200 120\n"
    text += "[OPTIONS]\nUnits LPS\n"
    loss = 10.667 * 1000 * 0.05**1.852 / (120**1.852 * 0.2**4.871)
    assert models_of(text).whole.today[0, 0] == pytest.approx(100 - loss, abs=0.005)


def test_case_study_matches_epanet():
    assert disagreement(models_of(paretoflow.case_study())) < 0.005


@pytest.mark.parametrize("name", ["pescara_24h", "modena_24h", "balerma", "kl", "ltown"])
def test_public_network_matches_epanet(name):
    assert disagreement(models_of(public_network(name))) < 0.005


@pytest.mark.parametrize("name", ["Net1", "Net3", "ky4"])
def test_wntr_network_matches_epanet(name):
    assert disagreement(models_of(WNTR_NETWORKS / f"{name}.inp")) < 0.005


def random_network(seed):
    random = np.random.default_rng(seed)
    count, formula = random.integers(4, 15), random.choice(["H-W", "D-W", "C-M"])
    rough = {"H-W": (80, 140), "D-W": (0.05, 2), "C-M": (0.01, 0.015)}[formula]
    lines = [
        "[JUNCTIONS]",
        *(f"{i} {random.uniform(0, 20)} {random.uniform(0.5, 6)} d" for i in range(count)),
    ]
    lines += ["[RESERVOIRS]", "A 90", f"B {random.uniform(85, 90)}", "[PIPES]"]
    tree = [("A", 0), *((random.integers(i), i) for i in range(1, count))]
    loops = [("B", count - 1), *(random.choice(count, 2, replace=False) for _ in range(count // 2))]
    for k, (start, end) in enumerate(tree + loops):
        status = "Open" if k < count else random.choice(["Open", "Open", "CV", "Closed"])
        size = (
            f"{random.uniform(100, 900)} {random.choice([150, 200, 250])} {random.uniform(*rough)}"
        )
        lines.append(f"p{k} {start} {end} {size} {random.choice([0, 3])} {status}")
    start, end = random.choice(count, 2, replace=False)
    kind = random.choice(["PRV 68", "PSV 75", "FCV 2", "TCV 40"])
    lines += [
        "[VALVES]",
        f"v {start} {end} 100 {kind} 2",
        "[EMITTERS]",
        f"{random.integers(count)} 0.2",
    ]
    lines += ["[PATTERNS]", "d " + " ".join(map(str, random.uniform(0.4, 1.6, 24)))]
    return "\n".join([*lines, "[OPTIONS]", EXACT[1], f"Headloss {formula}", ""])


@given(st.integers(0, 10**6))
def test_random_network(seed):
    models = models_of(random_network(seed))
    assert disagreement(models) < 0.002
    problem, at = throttled(models, "p0+", [0.3])
    assert_derivatives(SettingsNlp(problem, at), at.x, tolerance=5e-3, directions=1)
