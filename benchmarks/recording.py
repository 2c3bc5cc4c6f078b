"""A study that is run once for real, with each task's CPU time and reply kept for a replay."""

import pickle
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pandas as pd

import paretoflow
from paretoflow._cluster import worker
from paretoflow._cluster.solver_handle import Reply
from paretoflow._cluster.task import Done

Replies = dict[str, tuple[float, bytes]]  # by a task's key: its CPU time and its pickled outcome


@dataclass(frozen=True)
class Recording:
    network: Path
    options: dict[str, object]
    front: pd.DataFrame
    replies: Replies

    @property
    def seconds(self) -> float:
        return sum(seconds for seconds, _ in self.replies.values())


def recorded(network: Path, options: dict[str, object], folder: Path) -> Recording:
    """Each reply is kept in `folder` as it comes, so a later call solves only what is missing."""
    folder.mkdir(parents=True, exist_ok=True)
    store = folder / "store.zarr"
    shutil.rmtree(store, ignore_errors=True)

    def execute(statement: str, *values: object) -> list[tuple]:
        with closing(sqlite3.connect(folder / "replies.sqlite")) as database, database:
            return database.execute(statement, values).fetchall()

    execute("create table if not exists replies (key primary key, seconds, reply)")
    earlier = {key: (seconds, reply) for key, seconds, reply in execute("select * from replies")}
    replies: Replies = {}
    real = worker._Run.ask

    def ask(run: worker._Run, pickled: bytes, timeout: float) -> Reply:
        task = pickle.loads(pickled)
        if task.key in earlier:
            replies[task.key] = earlier[task.key]
            return earlier[task.key][1]
        reply = real(run, pickled, timeout)
        if isinstance(reply, bytes) and isinstance(done := pickle.loads(reply), Done):
            replies[task.key] = done.seconds, reply
            execute("replace into replies values (?, ?, ?)", task.key, done.seconds, reply)
        return reply

    with mock.patch.object(worker._Run, "ask", ask):
        front = paretoflow.run(network, store, workers=2, **options).front
    return Recording(network, options, front, replies)
