"""Runs tasks on a Dask cluster: a bounded number at a time, each a bounded number of times."""

import asyncio
import contextlib
import pickle
import queue
import sys
import sysconfig
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from distributed import Client, Future, KilledWorker

from paretoflow._cluster import worker
from paretoflow._cluster.task import Done, Failed, Task
from paretoflow._errors import InputError, RunError, some
from paretoflow._problem.options import Execution
from paretoflow._problem.study import Study

# Seconds to wait for a result before returning to the caller. A shorter wait notices a request to
# stop sooner, and costs more CPU in the client.
_TICK = 0.2
# Seconds between checks of which workers there are. Each check is a round trip to the scheduler,
# but a new worker gets the study only at a check. This also limits the wait to fetch a result.
_CENSUS = 2.0
# Seconds of work in a batch. Longer batches spread Dask's overhead over more tasks, but share the
# work among the threads less evenly.
_BATCH_SECONDS = 1.0
# A rate that one client handles with ease. On a large cluster, batches grow to stay below it.
_BATCHES_A_SECOND = 160
# Limits the batches queued beyond one for each thread. Spare batches keep threads busy, but work
# that is held back can still be batched by newer timings, or be overtaken by urgent tasks.
_MOST_SPARE = 48

# Each result is still JSON. Only the caller knows which type its task's `recalled` makes of it.
Ended = list[tuple[Task[object], Done[object] | Failed]]


class QueuedTask(NamedTuple):
    task: Task[object]
    failures: int  # how often the task has crashed or hung so far


def parcel(study: Study) -> bytes:
    """The study as bytes. Users' own modules go along, since workers may not have them."""
    installed = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
    modules = {
        sys.modules.get(type(o).__module__) for o in study.objectives if not isinstance(o, str)
    }
    files = {module: getattr(module, "__file__", None) for module in modules}
    local = [module for module, file in files.items() if file and not file.startswith(installed)]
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
        self._client = client
        self._study = study
        self._execution = execution
        self._token = uuid.uuid4().hex
        self._versions = version_probe()()
        self._threads: dict[str, int] = {}
        self._counted = -_CENSUS
        self._last_worker = time.monotonic()
        self._in_flight: dict[Future, list[QueuedTask]] = {}
        self._waiting: dict[bool, deque[QueuedTask]] = {True: deque(), False: deque()}  # by urgency
        self._seconds: dict[str, float] = {}  # a moving average of the time of each kind of task
        self._returned: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def close(self) -> None:
        """Leave the cluster as it was found."""
        if self._client.status == "running":
            with contextlib.suppress(OSError, CancelledError):
                self._ask(self._client.cancel, list(self._in_flight))
                self._ask(self._client.run, worker.forget, self._token, on_error="ignore")
        self._in_flight.clear()

    def add(self, tasks: Sequence[Task[object]], *, urgent: bool = False) -> None:
        """Queue tasks. Urgent ones, for which other tasks wait, go first.

        The rest go by slot, so that all fronts grow evenly and a save rewrites few chunks.
        """
        self._waiting[urgent].extend(QueuedTask(task, 0) for task in tasks)
        if not urgent:
            self._waiting[False] = deque(
                sorted(self._waiting[False], key=lambda a: a.task.slot or 0)
            )

    def ended(self, meanwhile: Callable[[], None] = lambda: None) -> Ended:
        """Send queued tasks, call `meanwhile`, and return any that end within a moment."""
        with self._connection():
            self._submit()
        meanwhile()
        with self._connection():
            return self._collect()

    @contextlib.contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError) as error:
            raise self._lost() from error

    def _ask(self, method: Callable[..., Any], *arguments: object, **keywords: object) -> Any:
        """Call a method of the client, but give up once the client has lost the scheduler.

        On a dead link, Dask would go on trying to connect for all of `wait`, while the run could
        neither stop nor say why.
        """

        async def watched() -> Any:
            # Within its own event loop, the client's methods return awaitables.
            answer = asyncio.ensure_future(method(*arguments, **keywords))
            while self._client.status == "running":
                await asyncio.wait([answer], timeout=_TICK)
                if answer.done():
                    return answer.result()
            answer.cancel()
            raise ConnectionError

        return self._client.sync(watched)

    def _submit(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        interval = _CENSUS if self._threads else 0
        if time.monotonic() - self._counted > interval:
            self._census()
        # A few spare batches keep workers busy without letting results pile up. The queue is topped
        # up several batches at a time, since Dask takes several in one call almost as fast as one.
        threads = sum(self._threads.values())
        spare = min(threads, _MOST_SPARE)
        for urgent, waiting in self._waiting.items():
            # Urgent tasks have a higher limit, so that they are sent even if others fill the queue.
            refill_below = threads + (2 * spare if urgent else spare)
            if len(self._in_flight) >= refill_below:
                continue
            batches: list[list[QueuedTask]] = []
            share = len(waiting) / (threads + spare)
            longest = max(_BATCH_SECONDS, threads / _BATCHES_A_SECOND)
            while waiting and len(self._in_flight) + len(batches) < refill_below + spare:
                batches.append(self._batch(waiting, share, longest))
            if batches:
                self._send(batches, urgent)

    def _batch(self, waiting: deque[QueuedTask], most: float, longest: float) -> list[QueuedTask]:
        """Take one batch from the queue: about `most` tasks or `longest` seconds, at the most.

        A task goes alone if its length is unknown or it has failed before.
        """

        def seconds(attempt: QueuedTask) -> float:
            return longest if attempt.failures else self._seconds.get(attempt.task.kind, longest)

        batch = [waiting.popleft()]
        total = seconds(batch[0])
        while waiting and len(batch) < most:
            total += seconds(waiting[0])
            if total >= longest:
                break
            batch.append(waiting.popleft())
        return batch

    def _send(self, batches: list[list[QueuedTask]], urgent: bool) -> None:
        futures = self._client.map(
            worker.solve,
            [pickle.dumps([pickle.dumps(task) for task, _ in batch]) for batch in batches],
            key=[f"paretoflow-{uuid.uuid4().hex}" for _ in batches],
            priority=int(urgent),
            token=self._token,
            timeout=self._execution.task_timeout,
        )
        for future, batch in zip(futures, batches, strict=True):
            self._in_flight[future] = batch
            future.add_done_callback(self._returned.put)

    def _collect(self) -> Ended:
        try:
            returned = [self._returned.get(timeout=_TICK)]
        except queue.Empty:
            return []
        returned += [self._returned.get() for _ in range(self._returned.qsize())]
        finished = [future for future in returned if future.status == "finished"]
        fetched = {}
        # Fetching all results together takes one round trip. If that fails, `_take` fetches each
        # alone, and so finds the one at fault.
        with contextlib.suppress(Exception):
            replies = self._client.sync(
                partial(self._client.gather, asynchronous=True), finished, callback_timeout=_CENSUS
            )
            fetched = dict(zip(finished, replies, strict=True))
        return [pair for future in returned for pair in self._take(future, fetched.get(future))]

    def _take(
        self, future: Future, replies: list[bytes | str] | worker.StudyMissing | None
    ) -> Ended:
        try:
            replies = replies or future.result(timeout=_CENSUS)
        except TimeoutError:  # its worker died holding the result, so Dask computes it again
            future.add_done_callback(self._returned.put)
            return []
        except (KilledWorker, CancelledError):
            if self._client.status != "running":
                raise
            replies = ["its worker died"] * len(self._in_flight[future])
        except Exception as error:
            if future.status != "error":
                raise
            replies = [f"its worker raised {error!r}"] * len(self._in_flight[future])
        batch = self._in_flight.pop(future)
        ended: Ended = []
        future.release()
        if isinstance(replies, worker.StudyMissing):
            self._threads.pop(replies.address, None)
            self._census()
            self._waiting[True].extendleft(batch)
            return []
        for (task, failures), sent in zip(batch, replies, strict=True):
            reply = Failed(sent) if isinstance(sent, str) else pickle.loads(sent)
            if isinstance(reply, InputError):
                raise reply
            if isinstance(reply, Done):
                usual = self._seconds.get(task.kind, reply.seconds)
                self._seconds[task.kind] = usual + (reply.seconds + 1e-3 - usual) / 4
            elif failures < self._execution.retries:
                self._waiting[True].append(QueuedTask(task, failures + 1))
                continue
            ended.append((task, reply))
        return ended

    def _census(self) -> None:
        """Count the workers. Check the versions of any new ones, and send them the study."""
        present: dict[str, int] = self._ask(self._client.nthreads)
        self._counted = time.monotonic()
        if joined := [address for address in present if address not in self._threads]:
            self._check_versions(joined)
            self._ask(
                self._client.run,
                worker.receive,
                self._token,
                self._study,
                workers=joined,
                on_error="ignore",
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
        found = self._ask(self._client.run, version_probe(), workers=addresses, on_error="ignore")
        # The scheduler unpickles our tasks, so it needs the package, but none of the solvers.
        scheduler = self._ask(self._client.run_on_scheduler, version_probe())["paretoflow"]
        found["the scheduler"] = self._versions | {"paretoflow": scheduler}
        differences = [
            f"{address} has {name} {theirs.get(name)} (here {ours})"
            for address, theirs in found.items()
            for name, ours in self._versions.items()
            if theirs.get(name) != ours
        ]
        if differences:
            raise InputError(
                f"The cluster differs from this installation: {some(differences)}. Install the "
                "same versions everywhere, from requirements.txt."
            )

    def _lost(self) -> RunError:
        return RunError(
            "The connection to the Dask scheduler was lost. Finished points are stored; run the "
            "same command to resume."
        )


# The versions that must agree between the client and its workers.


def version_probe() -> Callable[[], dict[str, str]]:
    """Returns a function that lists the versions which must agree.

    A local function is pickled by value, so it also runs where paretoflow is missing.
    """

    def versions() -> dict[str, str]:
        import hashlib
        import importlib.util
        import sys
        from importlib import metadata
        from pathlib import Path

        def installed(*names: str) -> str:
            for name in names:
                try:
                    return metadata.version(name)
                except metadata.PackageNotFoundError:
                    continue
            return "not installed"

        found = {"python": "{}.{}".format(*sys.version_info)}
        for name in ("paretoflow", "epanet-plus", "daqp", "numba", "numpy", "scipy", "distributed"):
            found[name] = installed(name)
        found["cyipopt"] = installed("cyipopt", "cyipopt-wheels")
        # Two commits can share a version number.
        if (spec := importlib.util.find_spec("paretoflow")) and spec.origin:
            sources = sorted(Path(spec.origin).parent.rglob("*.py"))
            code = b"".join(path.read_bytes().replace(b"\r", b"") for path in sources)
            found["paretoflow"] += f"+{hashlib.sha256(code).hexdigest()[:8]}"
        return found

    return versions
