"""A forked solver process lets go of the command's descriptors."""

import gc
import os
import sys

import pytest

from paretoflow._cluster import solver_process
from paretoflow._cluster.solver_handle import Forked


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("has_proc", [True, False])
def test_a_huge_limit_on_descriptors_costs_nothing(has_proc, monkeypatch):
    """The child reports how many it tried to close, and those that are still open."""
    tried, close, listdir = [0], os.close, os.listdir

    def counted(descriptor):
        tried[0] += 1
        close(descriptor)

    def counted_range(low, high):
        tried[0] += high - low

    def no_proc(path):
        raise FileNotFoundError(path)

    def report():
        kept = [
            name for name in listdir("/proc/self/fd") if os.path.exists(f"/proc/self/fd/{name}")
        ]
        os.write(1, " ".join([str(tried[0]), *sorted(kept)]).encode())

    monkeypatch.setattr(solver_process, "serve", report)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr("paretoflow._settings.banded_qp.envelope", lambda _: None)
    with monkeypatch.context() as container:
        container.setattr(os, "sysconf", lambda _: 2**30)
        container.setattr(os, "close", counted)
        container.setattr(os, "closerange", counted_range)
        container.setattr(os, "listdir", listdir if has_proc else no_proc)
        child = Forked()
    with child.stdin, child.stdout:
        count, *kept = map(int, child.stdout.read().split())
    child.wait()
    assert count < (1000 if has_proc else 100_000)
    assert kept == [0, 1, 2]
