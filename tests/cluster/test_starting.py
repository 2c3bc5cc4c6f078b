"""The clusters that a run starts itself. `sbatch` is a script here; see deploy/check_slurm.sh."""

import os
import time

import pytest

import paretoflow
from paretoflow._cluster.connection import connected
from paretoflow._config.options import Execution

TABLE = {"system": "slurm", "jobs": 2, "cores": 1, "memory": "1 GB"}
TABLE |= {"scheduler_options": {"host": "127.0.0.1"}}
REFUSE = "echo 'sbatch: error: invalid account' >&2; exit 1"


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(body):
        for name, text in (("sbatch", body), ("scancel", "echo $1 >>cancelled")):
            (tmp_path / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{text}\n")
            (tmp_path / name).chmod(0o755)

    return install


def test_security_false_submits_plain_tcp_workers(sbatch, tmp_path):
    sbatch("cat $1 >>scripts; echo 7")
    with connected(Execution(jobqueue=TABLE | {"security": False}), None) as client:
        assert client.scheduler.address.startswith("tcp://127.0.0.1")
    assert (tmp_path / "scripts").read_text().count("tcp://127.0.0.1") == 2
    assert (tmp_path / "cancelled").read_text().split() == ["7", "7"]


@pytest.mark.parametrize(
    ("body", "message"),
    [(REFUSE, "sbatch: error: invalid account"), (None, "sbatch is not on PATH")],
)
def test_a_refusal_is_shown_without_waiting(body, message, sbatch):
    if body:
        sbatch(body)
    began = time.monotonic()
    with (
        pytest.raises(paretoflow.RunError, match=f"SLURM accepted no job: {message}"),
        connected(Execution(jobqueue=TABLE, wait=600), None),
    ):
        pass
    assert time.monotonic() - began < 60


def test_the_run_goes_on_with_the_jobs_that_were_accepted(sbatch, tmp_path):
    sbatch(f"mkdir first 2>/dev/null && echo 7 && exit; {REFUSE}")
    with (
        pytest.warns(UserWarning, match="1 of 2 jobs were refused.*invalid account"),
        connected(Execution(jobqueue=TABLE), None),
    ):
        pass
    assert (tmp_path / "cancelled").read_text().split() == ["7"]


def test_local_workers_outlast_a_sleep():
    """On waking, every worker has been silent for an hour, and all the scheduler's timers fire."""

    async def wake(dask_scheduler):
        for worker in dask_scheduler.workers.values():
            worker.last_seen -= 3600
        for timer in list(dask_scheduler.periodic_callbacks.values()):
            if hasattr(result := timer.callback(), "__await__"):
                await result
        return dask_scheduler.total_nthreads

    with connected(Execution(workers=2), None) as client:
        assert client.run_on_scheduler(wake) == 2
