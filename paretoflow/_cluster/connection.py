"""Connects to a Dask cluster, or starts one."""

import contextlib
import logging
import os
import queue
import re
import shlex
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.deploy.spec import ProcessInterface, SpecCluster

from paretoflow._errors import InputError, RunError, suggestion
from paretoflow._problem.options import Execution
from paretoflow._store.paths import local_output

_LOOPBACK = "127.0.0.1:0"
# On a laptop, Dask's monitoring of itself takes CPU from the solvers.
_NO_MONITORING = {
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
}
# After a laptop's sleep, Dask would take the silence of its workers for their death.
_NO_TIME_TO_LIVE = {"distributed.scheduler.worker-ttl": None}


class _Client(Client):
    def __del__(self) -> None:
        """Do nothing, as `connected` closes the client. Dask's own blocks after a failed start."""


@contextmanager
def connected(execution: Execution, given: Client | None) -> Iterator[Client]:
    """A client for the run. Afterwards, only a client or a cluster made here is closed."""
    if given is not None:
        yield given
        return
    with ExitStack() as stack:
        if execution.scheduler or execution.scheduler_file:
            client = _remote(execution)
        elif execution.jobqueue:
            cluster = submitted(execution.jobqueue, execution.wait, stack)
            client = _Client(cluster, set_as_default=False)
        else:
            client = _Client(stack.enter_context(_local(execution, stack)), set_as_default=False)
        stack.callback(_close, client)
        yield client


def _close(client: Client) -> None:
    try:
        client.close(timeout=5)
    except (OSError, TimeoutError, CancelledError):
        return  # the scheduler has gone


def _local(execution: Execution, stack: ExitStack) -> LocalCluster:
    """A cluster of one worker in this process, each of whose threads drives a solver process.

    One worker has one queue, so no solver idles while tasks wait behind another. It talks to the
    scheduler in memory: there is no port on which another user could run code.
    """
    stack.enter_context(dask.config.set(_NO_MONITORING | _NO_TIME_TO_LIVE))
    return LocalCluster(
        n_workers=1,
        threads_per_worker=execution.workers or CPU_COUNT,
        processes=False,
        protocol="inproc://",
        memory_limit=None,
        dashboard_address=_LOOPBACK,
        worker_dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _remote(execution: Execution) -> Client:
    deadline = time.monotonic() + execution.wait
    file = execution.scheduler_file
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
        cause = str(error.__cause__ or error) or "timed out"  # a timeout has no text
        raise RunError(
            f"No Dask scheduler answered at {where} within {execution.wait} s "
            f"({cause}). Check the address, that it is running, and your TLS "
            "certificate if it needs one."
        ) from None


# Submits workers as batch jobs, through dask-jobqueue.

_BATCH_SYSTEMS = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF"}

Answers = queue.SimpleQueue[str]  # for each job, why it was refused, or "" if it was accepted


def submitted(table: dict[str, Any], wait: int, stack: contextlib.ExitStack) -> SpecCluster:
    """A cluster with jobs in the queue. `stack` closes it, and so cancels them."""
    options = dict(table)
    system = str(options.pop("system", "")).lower()
    jobs = options.pop("jobs", 1)
    if system not in _BATCH_SYSTEMS:
        raise InputError(
            f"jobqueue.system = {system!r} is not one of {', '.join(_BATCH_SYSTEMS)}."
            + suggestion(system, _BATCH_SYSTEMS)
        )
    if type(jobs) is not int or jobs < 1:
        raise InputError(f"jobqueue.jobs = {jobs!r} is not valid. Give a whole number from 1.")
    if isinstance(security := options.get("security", True), str | dict | list):
        raise InputError(
            f"jobqueue.security = {security!r} is not valid. Give true or false, without quotes."
        )
    for key in ("log_directory", "local_directory", "shared_temp_directory"):
        local_output(str(options.get(key)))
    try:
        import dask_jobqueue

        if security is True:
            import cryptography  # noqa: F401
    except ImportError as error:
        raise InputError(f"jobqueue needs {error.name}. Install it: pip install '.[hpc]'") from None
    # True makes certificates for this run alone. Only None turns TLS off: False crashes.
    options["security"] = security or None
    _add_defaults(options, f"jobqueue.{options.get('config_name', system)}")
    kind = getattr(dask_jobqueue, f"{_BATCH_SYSTEMS[system]}Cluster")
    answers = Answers()
    try:
        cluster = kind(job_cls=_answering(kind.job_cls, answers), **options)
    except (TypeError, ValueError, RuntimeError, OSError) as error:
        raise InputError(f"dask-jobqueue refuses the jobqueue table: {error}") from None
    stack.enter_context(cluster).scale(jobs=jobs)
    if len(refusals := _refusals(answers, jobs, wait)) == jobs:
        raise RunError(
            f"{_BATCH_SYSTEMS[system]} accepted no job: {refusals[0]}\nCorrect the jobqueue table, "
            "then run the same command again."
        )
    if refusals:
        warnings.warn(
            f"{len(refusals)} of {jobs} jobs were refused, and the run goes on with the others: "
            f"{refusals[0]}",
            stacklevel=1,
        )
    return cluster


def _add_defaults(options: dict[str, Any], section: str) -> None:
    """What we pass replaces this section of the user's Dask configuration, so that is merged in."""
    if not isinstance(given := options.get("scheduler_options", {}), dict):
        raise InputError(
            f"jobqueue.scheduler_options = {given!r} is not valid. Give a table, such as "
            '{ interface = "ib0" }.'
        )
    configured = dask.config.get(f"{section}.scheduler-options", None) or {}
    options["scheduler_options"] = {"dashboard_address": "127.0.0.1:0", **configured, **given}
    shared = dask.config.get(f"{section}.shared-temp-directory", None) or os.getcwd()
    options.setdefault("shared_temp_directory", shared)


def _answering(job_class: type, answers: Answers) -> type:
    """A job class that reports each submission, since dask-jobqueue only logs a refusal."""

    class AnsweringJob(job_class):
        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            # dask-jobqueue puts paths into the worker's command without quotes.
            paths = {"--local-directory": options.get("local_directory"), "": sys.executable}
            if security := options.get("security"):
                files = security.get_tls_config_for_role("worker")
                paths |= {f"--tls-{key.replace('_', '-')}": file for key, file in files.items()}
            command: str = vars(self)["_command_template"]
            for flag, path in paths.items():
                if path:
                    bare, safe = (f"{flag} {own}".lstrip() for own in (path, _for_shell(str(path))))
                    command = command.replace(bare, safe, 1)
            self._command_template = command

        async def _submit_job(self, script: str) -> str:
            if not getattr(self, "use_stdin", False):
                return str(await super()._submit_job(script))
            # For LSF, dask-jobqueue would throw away what bsub says against the job.
            with open(script, "rb") as file:
                return str(await self._call(shlex.split(self.submit_command), stdin=file))

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                answers.put(_reason(error, self.submit_command))
                await ProcessInterface.start(self)  # otherwise the cluster cannot close the job
            else:
                answers.put("")

    return AnsweringJob


def _for_shell(path: str) -> str:
    """A leading ~ and variables stay for the worker's shell to expand."""
    parts = re.split(r"(^~\w*/|\$\w+|\$\{\w+\})", path)
    literal, expanded = parts[::2], [*parts[1::2], ""]
    return "".join(
        (text and shlex.quote(text)) + (f'"{name}"' if name.startswith("$") else name)
        for text, name in zip(literal, expanded, strict=True)
    )


def _reason(error: Exception, command: str) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{command} is not on PATH. Run this on a node that can submit jobs."
    return str(error).partition("stderr:\n")[2].strip() or str(error).strip()


def _refusals(answers: Answers, jobs: int, wait: int) -> list[str]:
    deadline = time.monotonic() + wait
    heard = []
    with contextlib.suppress(queue.Empty):
        for _ in range(jobs):
            heard.append(answers.get(timeout=max(deadline - time.monotonic(), 0)))
    return [reason for reason in heard if reason]
