"""Connects to a Dask cluster, or starts one."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from paretoflow._config.options import Execution
from paretoflow._errors import InputError, RunError, suggestion

_LOOPBACK = "127.0.0.1:0"
# On a laptop, Dask's watch over itself takes CPU from the solvers.
_UNWATCHED = {
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
}
_BATCH_SYSTEMS = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF"}


class _Client(Client):
    def __del__(self) -> None:
        """`connected` closes it. Dask's own finaliser blocks, then raises, after a failed start."""


@contextmanager
def connected(execution: Execution, given: Client | None) -> Iterator[Client]:
    """A client that is the caller's stays open, and a cluster that is not ours stays up."""
    if given is not None:
        yield given
        return
    with ExitStack() as stack:
        if execution.scheduler or execution.scheduler_file:
            client = _remote(execution)
        else:
            cluster = (
                _jobqueue(execution.jobqueue) if execution.jobqueue else _local(execution, stack)
            )
            client = _Client(stack.enter_context(cluster), set_as_default=False)
        stack.callback(_close, client)
        yield client


def _close(client: Client) -> None:
    try:
        client.close(timeout=5)
    except (OSError, TimeoutError, CancelledError):
        return  # the scheduler has gone


def _local(execution: Execution, stack: ExitStack) -> LocalCluster:
    """Each worker's one thread drives a solver process, so workers can live in this process.

    They talk to the scheduler in memory: there is no port on which another user could run code.
    """
    stack.enter_context(dask.config.set(_UNWATCHED))
    return LocalCluster(
        n_workers=execution.workers or CPU_COUNT,
        threads_per_worker=1,
        processes=False,
        protocol="inproc://",
        memory_limit=None,
        dashboard_address=_LOOPBACK,
        worker_dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _remote(execution: Execution) -> Client:
    deadline, file = time.monotonic() + execution.wait, execution.scheduler_file
    while file and not Path(file).is_file():
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler file {file} did not appear within {execution.wait} s. Start "
                "`dask scheduler --scheduler-file` with that path, or raise wait."
            )
        time.sleep(0.2)
    where = execution.scheduler or file
    try:
        return _Client(
            execution.scheduler, scheduler_file=file, timeout=execution.wait, set_as_default=False
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the scheduler {where}: {error}. Give an address such as tcp://host:8786; "
            "for tls://, set Dask's distributed.comm.tls options."
        ) from None
    except OSError as error:
        raise RunError(
            f"No Dask scheduler answered at {where} within {execution.wait} s "
            f"({error.__cause__ or error}). Check the address, that it is running, and your TLS "
            "certificate if it needs one."
        ) from None


def _jobqueue(table: dict[str, Any]) -> Any:
    options = dict(table)
    system, jobs = str(options.pop("system", "")).lower(), options.pop("jobs", 1)
    if system not in _BATCH_SYSTEMS:
        raise InputError(
            f"jobqueue.system = {system!r} is not one of {', '.join(_BATCH_SYSTEMS)}."
            + suggestion(system, _BATCH_SYSTEMS)
        )
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobqueue.jobs = {jobs!r} is not valid. Give a whole number from 1.")
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError as error:
        raise InputError(f"jobqueue needs {error.name}. Install it: pip install '.[hpc]'") from None
    options.setdefault("security", True)  # certificates made for this run alone
    options.setdefault("shared_temp_directory", os.getcwd())
    options["scheduler_options"] = {
        "dashboard_address": _LOOPBACK,
        **options.get("scheduler_options", {}),
    }
    try:
        cluster = getattr(dask_jobqueue, f"{_BATCH_SYSTEMS[system]}Cluster")(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses the jobqueue table: {error}") from None
    cluster.scale(jobs=jobs)
    return cluster
