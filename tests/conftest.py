import pytest
from hypothesis import HealthCheck, settings
from in_process import no_cluster, whole_front
from support import CLEAN, NASTY_NODE, NASTY_PIPE, QUICK, edited, written

import paretoflow

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """No test reads what another has kept, or what the user has."""
    monkeypatch.setenv("PARETOFLOW_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def without_cluster():
    """For runs through the command line."""
    with no_cluster():
        yield


@pytest.fixture(scope="session")
def quick_store(tmp_path_factory):
    """A finished one-valve run on the clean network. Tests must not change it."""
    store = tmp_path_factory.mktemp("quick") / "store.zarr"
    # Tests compare other fronts with this one, which proves nothing if both are empty.
    assert len(paretoflow.run(CLEAN, store, **QUICK).front) > 1
    return store


@pytest.fixture(scope="session")
def case_store(tmp_path_factory):
    store = tmp_path_factory.mktemp("case") / "store.zarr"
    result = paretoflow.run("case-study", store, valves="1-2", points=10, effort=0.3, workers=2)
    assert set(result.front["n_valves"]) == {1, 2}
    return store


@pytest.fixture(scope="session")
def nasty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nasty")
    text = edited(
        ("P1 ", f"{NASTY_PIPE} "),
        ("J1 ", f"{NASTY_NODE} "),
        ("Two loops", "</script><script>alert(2)</script> $style"),
    )
    return whole_front(
        written(folder, text, "<i>&.inp"), folder / "s", **QUICK, objectives="azp,pv,resilience"
    )
