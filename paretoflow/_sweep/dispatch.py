"""Runs tasks on a Dask cluster: a bounded number at a time, each a bounded number of times."""

import contextlib
import pickle
import queue
import sys
import sysconfig
import time
import uuid
import zlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError

import cloudpickle
from distributed import Client, Future, KilledWorker

from paretoflow._config.options import Execution
from paretoflow._errors import InputError, RunError, some
from paretoflow._optimize.study import Study
from paretoflow._sweep import worker
from paretoflow._sweep.task import Done, Task
from paretoflow._sweep.versions import version_probe

_TICK = 0.2  # s
_CENSUS = 2.0  # s between looks at who is in the cluster


def parcel(study: Study) -> bytes:
    """The study as bytes. Users' own modules go along, since workers may not have them."""
    installed = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
    modules = {
        sys.modules.get(type(o).__module__) for o in study.objectives if not isinstance(o, str)
    }
    local = [m for m in modules if m and not str(getattr(m, "__file__", "")).startswith(installed)]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return zlib.compress(cloudpickle.dumps(study), 1)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"An objective cannot be sent to the workers: {error}. Keep only plain data in it."
        ) from None
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


class Dispatcher:
    def __init__(self, client: Client, study: bytes, execution: Execution) -> None:
        self._client, self._study, self._execution = client, study, execution
        self._token, self._versions = uuid.uuid4().hex, version_probe()()
        self._threads: dict[str, int] = {}
        self._counted, self._last_worker = -_CENSUS, time.monotonic()
        self._flying: dict[Future, tuple[Task, int]] = {}
        self._landed: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def close(self) -> None:
        """Leave the cluster as it was found."""
        if self._client.status == "running":
            with contextlib.suppress(OSError, CancelledError):
                self._client.cancel(list(self._flying))
                self._client.run(worker.forget, self._token, on_error="ignore")
        self._flying.clear()

    def results(self, tasks: list[Task]) -> Iterator[tuple[Task, Done | str] | None]:
        """Each task with its result or the reason for its failure; None now and then meanwhile."""
        waiting = deque((task, 0) for task in tasks)
        while waiting or self._flying:
            try:
                yield self._advance(waiting)
            except (OSError, CancelledError) as error:
                raise self._lost() from error

    def _advance(self, waiting: deque[tuple[Task, int]]) -> tuple[Task, Done | str] | None:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted > (_CENSUS if self._threads else 0):
            self._census()
        # A few for each thread keep workers busy, and keep results from piling up anywhere.
        while waiting and len(self._flying) < 3 * sum(self._threads.values()):
            task, failures = waiting.popleft()
            arguments = self._token, task, self._execution.task_timeout
            key = f"paretoflow-{uuid.uuid4().hex}"
            future = self._client.submit(worker.solve, *arguments, key=key)
            self._flying[future] = task, failures
            future.add_done_callback(self._landed.put)
        try:
            future = self._landed.get(timeout=_TICK)
        except queue.Empty:
            return None
        try:
            reply: worker.Reply = future.result(timeout=_CENSUS)
        except TimeoutError:  # its worker died holding the result, so Dask computes it again
            future.add_done_callback(self._landed.put)
            return None
        except KilledWorker:
            reply = "its worker died"
        except CancelledError:
            reply = "the cluster cancelled it"
            if self._client.status != "running":
                raise
        task, failures = self._flying.pop(future)
        future.release()
        if isinstance(reply, InputError):
            raise reply
        if isinstance(reply, worker.Stranger):
            self._threads.pop(reply.address, None)
            self._census()
            waiting.appendleft((task, failures))
        elif isinstance(reply, str) and failures < self._execution.retries:
            waiting.append((task, failures + 1))
        else:
            return task, reply
        return None

    def _census(self) -> None:
        """Check and supply the workers that have joined."""
        present: dict[str, int] = self._client.nthreads()
        self._counted = time.monotonic()
        if joined := [address for address in present if address not in self._threads]:
            self._check_versions(joined)
            self._client.run(
                worker.receive, self._token, self._study, workers=joined, on_error="ignore"
            )
        self._threads = dict(present)
        if present:
            self._last_worker = self._counted
        elif self._counted - self._last_worker > self._execution.wait:
            raise RunError(
                f"The cluster had no worker for {self._execution.wait} s. Start workers or raise "
                "wait, then run the same command to resume."
            )

    def _check_versions(self, addresses: list[str]) -> None:
        found = self._client.run(version_probe(), workers=addresses, on_error="ignore")
        differences = [
            f"{address} has {name} {theirs.get(name)} (here {ours})"
            for address, theirs in found.items()
            for name, ours in self._versions.items()
            if theirs.get(name) != ours
        ]
        if differences:
            raise InputError(
                f"Workers differ from this installation: {some(differences)}. Install the same "
                "versions on every worker, from requirements.txt."
            )

    def _lost(self) -> RunError:
        return RunError(
            "The connection to the Dask scheduler was lost. Finished points are stored; run the "
            "same command to resume."
        )
