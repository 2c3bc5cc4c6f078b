"""The clusters that a run starts itself. `sbatch` is a script here; see deploy/check_slurm.sh."""

import itertools
import os
import sys
import time
from pathlib import Path

import dask.config
import pytest

import paretoflow
from paretoflow._cluster.connection import connected
from paretoflow._problem.options import Execution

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


def test_paths_with_spaces_reach_the_worker_whole(sbatch, tmp_path, monkeypatch):
    """The job's script runs, with a stand-in for Python that lists its arguments."""
    (folder := tmp_path / "Jo's studies").mkdir()
    (python := folder / "python").write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" >{tmp_path}/words\n')
    python.chmod(0o755)
    sbatch("SCRATCH='/fast disk' sh $1; echo 7")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "executable", str(python))
    table = TABLE | {"jobs": 1, "local_directory": "$SCRATCH/my work"}
    with connected(Execution(jobqueue=table), None):
        words = (tmp_path / "words").read_text().splitlines()
        following = dict(itertools.pairwise(words))
        for flag in ("--tls-ca-file", "--tls-cert", "--tls-key"):
            assert "BEGIN" in Path(following[flag]).read_text()
    assert following["--local-directory"] == "/fast disk/my work"


def test_the_users_dask_configuration_counts(sbatch, tmp_path):
    sbatch("cat $1 >>scripts; echo 7")
    (tmp_path / "shared").mkdir()
    own = {"scheduler-options": {"host": "127.0.0.2"}, "shared-temp-directory": "shared"}
    table = TABLE | {"scheduler_options": {"idle_timeout": "1 h"}}
    with (
        dask.config.set({f"jobqueue.slurm.{key}": value for key, value in own.items()}),
        connected(Execution(jobqueue=table), None) as client,
    ):
        assert client.scheduler.address.startswith("tls://127.0.0.2")
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.idle_timeout) == 3600
    assert "--tls-key shared/" in (tmp_path / "scripts").read_text()


@pytest.mark.parametrize(
    ("options", "message"), [("ib0", "Give a table"), ({"hots": "a"}, "refuses.*hots")]
)
def test_faulty_scheduler_options_are_named(options, message, sbatch):
    with (
        pytest.raises(paretoflow.InputError, match=message),
        connected(Execution(jobqueue=TABLE | {"scheduler_options": options}), None),
    ):
        pass


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("grep -q BSUB && echo No such queue >&2; exit 9", "No such queue"),
        (None, "bsub is not"),
    ],
)
def test_what_lsf_says_against_a_job_is_shown(body, message, sbatch, tmp_path):
    if body:
        sbatch(body)
        (tmp_path / "sbatch").rename(tmp_path / "bsub")
    with (
        pytest.raises(paretoflow.RunError, match=f"LSF accepted no job: {message}"),
        connected(Execution(jobqueue=TABLE | {"system": "lsf"}), None),
    ):
        pass
