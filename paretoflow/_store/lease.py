"""One writer a store. A lease, since network file systems and object stores have no sure locks."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from typing import Any

import psutil

from paretoflow._errors import InputError, RunError
from paretoflow._store.location import LOCK_NAME, Location

HEARTBEAT = 2.0  # s
SILENCE = 20.0  # s without a heartbeat after which a writer on another host is dead


def _host() -> str:
    """Containers share a host name more often than they share process IDs."""
    namespace = ""
    with contextlib.suppress(OSError):
        namespace = " " + os.readlink("/proc/self/ns/pid")
    return socket.gethostname() + namespace


class Lease:
    def __init__(self, location: Location) -> None:
        self._location, self._path = location, f"{location.path}/{LOCK_NAME}"
        self._holder = {"host": _host(), "pid": os.getpid(), "token": uuid.uuid4().hex}
        self._holder["since"] = psutil.Process().create_time()
        self._released, self._turn = threading.Event(), threading.Lock()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Lease":
        fs = self._location.fs
        fs.makedirs(self._location.path, exist_ok=True)
        if fs.exists(self._path):
            self._refuse_if_alive()
            with contextlib.suppress(FileNotFoundError):
                fs.rm_file(self._path)
        try:
            with fs.open(self._path, "xb" if self._location.is_local else "wb") as file:
                file.write(self._record(0))
        except FileExistsError:
            raise self._refusal(self._read()) from None
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            if self._is_ours():
                self._location.fs.rm_file(self._path)

    def check(self) -> None:
        """Called before each write, in case this process was thought dead and replaced."""
        if not self._is_ours():
            raise RunError(f"Another run took over {self._location.name}. Let that one finish.")

    def _is_ours(self) -> bool:
        with self._turn:
            return self._read().get("token") == self._holder["token"]

    def _record(self, beat: int) -> bytes:
        return json.dumps({**self._holder, "beat": f"{beat:012}"}).encode()

    def _read(self) -> dict[str, Any]:
        try:
            self._location.fs.invalidate_cache()
            return dict(json.loads(self._location.fs.cat_file(self._path)))
        except (FileNotFoundError, ValueError):
            return {}

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(HEARTBEAT):
            count += 1
            # Written over the old bytes, so that neither a reader nor a full disk finds it empty.
            mode = "r+b" if self._location.is_local else "wb"
            with contextlib.suppress(OSError):
                if self._is_ours():
                    with self._turn, self._location.fs.open(self._path, mode) as file:
                        file.write(self._record(count))

    def _refuse_if_alive(self) -> None:
        holder = self._read()
        if not holder:  # its writer is just making it, or died doing so
            time.sleep(0.5)
            holder = self._read()
        if holder.get("host") == _host():
            with contextlib.suppress(psutil.NoSuchProcess):
                process = psutil.Process(holder["pid"])
                same = abs(process.create_time() - holder["since"]) < 2
                if same and process.status() != psutil.STATUS_ZOMBIE:
                    raise self._refusal(holder)
        elif holder:
            # Watching for a change needs no agreement between the two hosts' clocks.
            deadline = time.monotonic() + SILENCE
            while time.monotonic() < deadline and (now := self._read()):
                if now != holder:
                    raise self._refusal(holder)
                time.sleep(HEARTBEAT / 4)

    def _refusal(self, holder: dict[str, Any]) -> InputError:
        host = str(holder.get("host", "?")).split()[0]
        return InputError(
            f"{self._location.name} is being written by process {holder.get('pid', '?')} on "
            f"{host}. Wait for that run or stop it, or give another --out."
        )
