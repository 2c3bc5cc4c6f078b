"""What a failed file operation means to the user, and how long it is tried again."""

import errno
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from paretoflow._errors import InputError, RunError
from paretoflow._text import printable

# Seconds for which an operation is tried again. A longer wait outlasts more faults, but is slower
# to report one that lasts.
BUSY = 5.0  # for a file that another program holds
OUTAGE = 45.0  # for a server that does not answer
# The pause between attempts doubles from the first of these to the second, in seconds. Short
# pauses notice a recovery sooner; long ones send a struggling server fewer requests.
_FIRST_PAUSE = 0.005
_LONGEST_PAUSE = 1.0
_TELL_AFTER = 5.0  # s of waiting before the user is told, so that brief faults pass in silence
_NETWORK_ERRORS = ConnectionRefusedError, ConnectionResetError, TimeoutError


@dataclass(frozen=True)
class Fault:
    cause: str
    remedy: str
    patience: float = 0.0  # s for which the operation is tried again
    kind: type[Exception] = RunError


def of_disk(error: Exception) -> Fault:
    cause = getattr(error, "strerror", None) or str(error)
    code = errno.errorcode.get(getattr(error, "errno", None) or 0)
    if code in ("ENOSPC", "EDQUOT", "EFBIG"):
        return Fault(cause, "Free some space")
    if code in ("EPERM", "EROFS"):
        return Fault(cause, "Mend the permissions")
    # Windows denies access to a file while a reader, a writer or a virus scanner has it open.
    if code in ("EACCES", "EBUSY"):
        return Fault(cause, "Mend the permissions or close the program that holds it", BUSY)
    if code in ("ESTALE", "EAGAIN", "ETIMEDOUT", "EHOSTDOWN", "EHOSTUNREACH", "ENOTCONN"):
        return Fault(cause, "Check the file server", OUTAGE)
    if code in ("EMFILE", "ENFILE"):
        return Fault(cause, "Raise the limit on open files")
    return Fault(cause, "Check the path and the disk")


@contextmanager
def os_errors_explained() -> Iterator[None]:
    """Turn an OSError from outside the store, such as from a scratch file, into a RunError."""
    try:
        yield
    except OSError as error:
        fault = of_disk(error)
        item = error.filename or f"the standard output or a file in {tempfile.tempdir or 'TMPDIR'}"
        if not error.filename and (not error.errno or isinstance(error, _NETWORK_ERRORS)):
            item = "a connection"
            fault = Fault(fault.cause or repr(error), "Check the network")
        raise RunError(
            f"Cannot use {item}: {fault.cause}. {fault.remedy}, then run the same command again."
        ) from error


def damaged(store: str, what: str) -> RunError:
    return RunError(
        f"{store} is damaged: {what}. No stored point was changed. Check the disk and try again, "
        "restore the store from a copy, or run again with another --out."
    )


class RetryPolicy:
    """Decides whether an operation on one store is tried again. Threads share it."""

    def __init__(self, store: str) -> None:
        self._store = store
        self._gave_up = -float("inf")
        self._told = -float("inf")

    def pause(self, fault: Fault, action: str, began: float, tried: float) -> float:
        """Return the seconds to wait before the next attempt, or raise if there is to be none.

        `began` and `tried` are when the first and the latest attempt started. The limit applies to
        `tried`, so that one attempt that hangs for long is still followed by another.
        """
        now = time.monotonic()
        is_over = tried - began >= fault.patience
        # Cleaning up after an outage must not wait for it all over again.
        if is_over or now - self._gave_up < fault.patience:
            if is_over and fault.patience:
                self._gave_up = now
            kept = "" if fault.kind is InputError else " The points stored so far are safe."
            raise fault.kind(
                f"Cannot {action}: {fault.cause.rstrip('.')}.{kept} {fault.remedy}, then run the "
                "same command again."
            )
        if now - began > _TELL_AFTER and now - self._told > OUTAGE:
            self._told = now
            notice = f"Waiting up to {fault.patience:.0f} s for {self._store}: {fault.cause}"
            with suppress(OSError):
                print(printable(notice), file=sys.stderr, flush=True)
        return min(max(now - began, _FIRST_PAUSE), _LONGEST_PAUSE)
