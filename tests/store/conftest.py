import socket

import pytest
from store_faults import isolate
from support import CLEAN, QUICK

import paretoflow
from paretoflow._cluster import solver_handle, worker
from paretoflow._cluster.connection import connected
from paretoflow._problem.validation import validate


@pytest.fixture(autouse=True)
def deaf_endpoint(monkeypatch):
    """Unless a test brings a server, s3:// leads to a local port of ours that answers nothing."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        isolate(monkeypatch, endpoint := f"http://127.0.0.1:{deaf.getsockname()[1]}")
        yield endpoint


@pytest.fixture(scope="session")
def warm_solver():
    """It outlives each run, since starting one takes longer than the run."""
    solver = solver_handle.SolverProcess()
    solver.stop = lambda: None
    yield solver
    solver_handle.SolverProcess.stop(solver)


@pytest.fixture(scope="module")
def resume(warm_solver):
    """Runs the quick study on a store."""
    options = {key: value for key, value in QUICK.items() if key != "workers"}
    with connected(validate(QUICK)[1], None) as client:

        def run(store, **more):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(worker, "new_solver", lambda: warm_solver)
                return paretoflow.run(CLEAN, store, client=client, **options | more)

        yield run
