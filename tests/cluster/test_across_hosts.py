"""A client, a scheduler and two workers share no loopback and no data, and lose their links."""

import json
import shutil
import subprocess
import sys
import time

import pytest
from clusters import DASK, Processes, progress, until
from distributed import Security
from hosts import SCRATCH, Network, why_no_hosts
from support import cli, command

import paretoflow

pytestmark = pytest.mark.long

STUDY = [
    "town.inp",
    "--buildable",
    "--valves=1",
    "--methods=nnc",
    "--points=3",
    "--min-pressure=25",
]
NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER_TTL = 8  # seconds of silence after which the scheduler gives a worker up

# For each line that it reads, this prints the tasks that the scheduler has given to each worker.
WATCHER = """
import json, sys
from distributed import Client
with Client(sys.argv[1]) as client:
    for _ in sys.stdin:
        print(json.dumps(client.processing()), flush=True)
"""


class Cluster:
    def __init__(self, processes, folder):
        self.network = Network(processes, folder)
        names = ("client", "scheduler", "worker1", "worker2")
        self.client, self.scheduler, *self.workers = map(self.network.add, names)
        self.address = f"tls://{self.scheduler.address}:8786"
        self.store = self.client.folder / "store.zarr"
        shutil.copy(paretoflow.case_study(), self.client.folder / "town.inp")
        security = Security.temporary()
        for host in self.network.hosts:
            use_certificate(host, security)
        self.scheduler.environment["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = f"{WORKER_TTL}s"
        self.scheduler.logged("log", [DASK, "scheduler", "--host", self.address, *NO_DASHBOARD])
        self.worker_processes = [self.start_worker(host) for host in self.workers]
        self._watcher = self.scheduler.start(
            [sys.executable, "-c", WATCHER, self.address],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        until(lambda: all(self.tasks_of(host) is not None for host in self.workers))

    def start_worker(self, host):
        worker = [DASK, "worker", self.address, "--nthreads", 1, "--no-nanny", *NO_DASHBOARD]
        return host.logged("log", worker)

    def start_study(self, *flags):
        run = command("run", *STUDY, "--scheduler", self.address, "--out", self.store, *flags)
        return self.client.logged("log", run)

    def tasks_of(self, host):
        """The tasks that a host's worker has, or None if the scheduler knows of no worker there."""
        print(file=self._watcher.stdin, flush=True)
        for address, keys in json.loads(self._watcher.stdout.readline()).items():
            if address.startswith(f"tls://{host.address}:"):
                return set(keys)
        return None

    def cut_while_busy(self, host):
        """Cut a worker's link, and return the tasks that are stranded there."""
        while True:
            until(lambda: self.tasks_of(host), 60)
            self.network.cut(host)
            time.sleep(0.5)  # a result may have been on its way
            if stranded := self.tasks_of(host):
                return stranded
            self.network.restore(host)


def use_certificate(host, security):
    certificate, key = host.folder / "certificate.pem", host.folder / "key.pem"
    certificate.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    options = {"REQUIRE_ENCRYPTION": True, "TLS__CA_FILE": certificate}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        options |= {f"TLS__{role}__CERT": certificate, f"TLS__{role}__KEY": key}
    host.environment |= {f"DASK_DISTRIBUTED__COMM__{k}": str(v) for k, v in options.items()}


def log_of(host):
    return (host.folder / "log").read_text()


def exported(store):
    """The bytes of each exported file, which are the front, its tables and its designs."""
    folder = paretoflow.load(store).export(store.parent / "export").parent
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def local_store(tmp_path_factory):
    if reason := why_no_hosts():
        pytest.skip(f"network namespaces cannot be made here: {reason}")
    folder = tmp_path_factory.mktemp("local")
    shutil.copy(paretoflow.case_study(), folder / "town.inp")
    assert cli("run", *STUDY, "--workers", 1, "--out", "store.zarr", cwd=folder).returncode == 0
    assert len(paretoflow.load(folder / "store.zarr").front) > 1
    return folder / "store.zarr"


@pytest.fixture
def cluster(local_store, tmp_path):
    with Processes() as processes:
        yield Cluster(processes, tmp_path)


def assert_apart(cluster):
    hosts = cluster.network.hosts
    assert len({host.run("readlink", "/proc/self/ns/net") for host in hosts}) == len(hosts)
    for host in hosts:
        routes = json.loads(host.run("ip", "-json", "route"))
        assert [route["dst"] for route in routes] == ["10.77.0.0/24"]
        marks = [f"{folder}/made-by-{host.name}" for folder in SCRATCH]
        host.run("touch", *marks)
        own = [host.folder, *marks]
        if host is cluster.client:
            own += [host.folder / "town.inp", cluster.store]
        for path in own:
            assert [other.name for other in hosts if other.sees(path)] == [host.name]


def assert_ends_as_local(cluster, study, local_store):
    assert study.wait(120) == 0, log_of(cluster.client)
    assert "Traceback" not in log_of(cluster.client)
    assert paretoflow.load(cluster.store).status == paretoflow.load(local_store).status
    assert exported(cluster.store) == exported(local_store)


def test_workers_links_are_cut_and_restored(cluster, local_store):
    first, second = cluster.workers
    study = cluster.start_study()
    until((cluster.store / "journal").exists)

    # After a cut that is shorter than every time-out, the same worker hands in its work.
    stranded = cluster.cut_while_busy(first)
    time.sleep(1)
    cluster.network.restore(first)
    until(lambda: not stranded & cluster.tasks_of(first))

    # After a longer one, the scheduler gives the worker up, and its work goes to the other.
    cluster.cut_while_busy(second)
    until(lambda: cluster.tasks_of(second) is None, 5 * WORKER_TTL)
    cluster.network.restore(second)
    assert study.poll() is None
    assert "Worker failed to heartbeat" in log_of(cluster.scheduler)

    # A worker that was given up exits once it hears of that, and a new one can join from its host.
    cluster.worker_processes[1].wait(60)
    cluster.start_worker(second)
    until(lambda: cluster.tasks_of(second) is not None)
    assert_ends_as_local(cluster, study, local_store)
    assert cluster.worker_processes[0].poll() is None
    assert_apart(cluster)


def test_clients_link_is_cut_and_restored(cluster, local_store):
    client = cluster.client
    client.environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP"] = "11s"  # the least that Dask takes
    study = cluster.start_study()
    until(lambda: progress(cluster.store)["done"], 60)

    def under_way():
        return set().union(*map(cluster.tasks_of, cluster.workers))

    # After a cut that is shorter than the time-out, the client goes on sending tasks.
    cluster.network.cut(client)
    time.sleep(1)
    earlier = under_way()
    cluster.network.restore(client)
    until(lambda: under_way() - earlier, 60)

    # A longer cut ends it with a message, and the same command then resumes it.
    cluster.network.cut(client)
    assert study.wait(30) == 1
    assert "connection to the Dask scheduler was lost" in log_of(client)
    assert "Traceback" not in log_of(client)
    status = progress(cluster.store)
    assert status["done"] > 0
    assert status["pending"] > 0
    cluster.network.restore(client)
    assert_ends_as_local(cluster, cluster.start_study(), local_store)
