"""Hosts on one machine, each with its own network, mounts, processes and name.

A host is a set of Linux namespaces without names, whose first process runs this file. That process
ends when its input closes, and the kernel then removes the host with all that is in it. So nothing
is left behind, even if the test is killed.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil

UNSHARE = ["unshare", "--net", "--uts", "--mount-proc", "--pid", "--kill-child"]
SCRATCH = ["/tmp", "/var/tmp", "/dev/shm"]
# Hosts share the installed code, so that the kernels are compiled only once.
INSTALLATION = [Path(__file__).resolve().parents[1], sys.prefix, sys.base_prefix]


def why_no_hosts():
    """The reason why this machine cannot make hosts, or None if it can."""
    if missing := [name for name in ("ip", "unshare", "nsenter") if not shutil.which(name)]:
        return f"{' and '.join(missing)} not found; install iproute2 and util-linux"
    trial = "ip link add switch type bridge && ip link add type veth && mount -t tmpfs tmpfs /tmp"
    tried = subprocess.run([*UNSHARE, "sh", "-c", trial], capture_output=True, text=True)
    return f"{tried.stderr.strip()} (this needs root)" if tried.returncode else None


class Host:
    def __init__(self, processes, folder):
        """The host is named after its folder, and sees nothing that lies beside that."""
        self.name, self.folder, self._processes = folder.name, folder, processes
        (folder / "tmp").mkdir(parents=True)
        first = processes.start(
            [*UNSHARE, sys.executable, __file__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None,
        )
        assert first.stdout.readline() == "ready\n"
        [self.pid] = [child.pid for child in psutil.Process(first.pid).children()]
        self.environment = {"HOME": str(folder), "TMPDIR": str(folder / "tmp")}
        self.environment["PARETOFLOW_CACHE"] = str(folder / "cache")

    def start(self, arguments, **keywords):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount", "--pid", "--wd"]
        return self._processes.start([*enter, *arguments], self.environment, **keywords)

    def logged(self, name, arguments):
        """Start a process whose output goes to a file in the host's folder."""
        with (self.folder / name).open("w") as log:
            return self.start(arguments, stdout=log, stderr=log)

    def run(self, *arguments):
        process = self.start(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        printed = process.communicate(timeout=60)[0]
        assert process.returncode == 0, printed
        return printed

    def sees(self, path):
        return self.run("sh", "-c", '[ ! -e "$0" ] || echo yes', path) == "yes\n"


class Network:
    """A bridge in a host of its own. No link leads to the machine's own network."""

    def __init__(self, processes, folder):
        self._processes, self._folder = processes, folder
        self._switch = Host(processes, folder / "switch")
        self._ip("link add bridge0 up type bridge")
        self.hosts = []

    def _ip(self, words):
        self._switch.run("ip", *words.split())

    def add(self, name):
        host = Host(self._processes, self._folder / name)
        self.hosts.append(host)
        host.address = f"10.77.0.{len(self.hosts)}"
        # The switch cannot see the host's process, so the pair is made from outside both.
        pair = f"ip link add {name} netns {self._switch.pid} type veth peer eth0 netns {host.pid}"
        subprocess.run(
            ["nsenter", f"--target={self._switch.pid}", "--net", *pair.split()], check=True
        )
        self._ip(f"link set {name} master bridge0 up")
        host.run("ip", "address", "add", f"{host.address}/24", "dev", "eth0")
        for link in ("eth0", "lo"):
            host.run("ip", "link", "set", link, "up")
        return host

    def cut(self, host):
        """Pull the cable at the switch, so that neither end of a connection is told."""
        self._ip(f"link set {host.name} down")

    def restore(self, host):
        self._ip(f"link set {host.name} up")


def _be_host(folder):
    # These are opened before they are covered, since they may lie in a temporary folder.
    kept = {path: os.open(path, os.O_PATH) for path in [*INSTALLATION, folder]}
    for path in [*SCRATCH, folder.parent]:
        os.makedirs(path, exist_ok=True)
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", path], check=True)
    for path, handle in kept.items():
        if path == folder or any(Path(path).is_relative_to(hidden) for hidden in SCRATCH):
            os.makedirs(path, exist_ok=True)
            bind = ["mount", "--no-canonicalize", "--bind", f"/proc/self/fd/{handle}", path]
            subprocess.run(bind, check=True, pass_fds=[handle])
        os.close(handle)
    os.chdir(folder)
    socket.sethostname(folder.name)
    # The first process inherits every orphan, and this has the kernel reap them.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    print("ready", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _be_host(Path(sys.argv[1]))
