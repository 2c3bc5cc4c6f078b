"""The process in which a Dask worker's thread has its tasks solved: `python -m` runs this.

MUMPS is not thread-safe, cyipopt holds the GIL, and either can crash or hang. In a process of
their own they can do none of that to a worker.
"""

import faulthandler
import gc
import os
import pickle
import signal
import traceback
import zlib

from paretoflow._cluster.task import Done, Failed, Task
from paretoflow._errors import InputError
from paretoflow._hydraulics.compiling import seconds_working
from paretoflow._settings import ipopt
from paretoflow._settings.models import Models
from paretoflow._store.layout import as_json


def perform(models: Models, task: Task[object]) -> Done[object]:
    """Run and time a task. Its result is turned into JSON here, to spare the client that work."""
    began = seconds_working()
    done = task.run(models)
    done = Done(as_json(done.result), done.point, seconds_working() - began)
    if done.point:
        done.point.cpu_time = done.seconds
    return done


def _models(parcel: bytes) -> Models:
    study = pickle.loads(zlib.decompress(parcel))
    if study.config.ipopt:
        ipopt.check_options(study.config.ipopt)
    models = Models(study)
    _ = models.whole  # build it now, so that no task's time includes that
    gc.freeze()
    return models


def serve() -> None:
    """Read the study, then answer each (task, timeout) until the worker closes the pipe."""
    for name in ("SIGINT", "SIGTERM", "SIGUSR1"):  # the client decides when to stop
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # IPOPT prints to standard output
    parcel = pickle.load(requests)
    models = None
    with open(os.devnull, "w") as nowhere:
        while True:
            task, timeout = pickle.load(requests)
            # This watchdog is a C thread, so it fires even while the GIL is held.
            faulthandler.dump_traceback_later(timeout, exit=True, file=nowhere)
            reply: Done[object] | Failed | InputError
            try:
                models = models or _models(parcel)
                reply = perform(models, pickle.loads(task))
            except InputError as error:
                reply = error
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                reply = Failed(f"{error!r} at {os.path.basename(place.filename)}:{place.lineno}")
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(pickle.dumps(reply), replies)
            replies.flush()


if __name__ == "__main__":
    try:
        serve()
    except (BrokenPipeError, EOFError, pickle.UnpicklingError):
        os._exit(0)  # the worker has gone
