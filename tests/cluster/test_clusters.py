"""Every kind of cluster gives a laptop's front, and survives what happens there."""

import os
import platform
import re
import shlex
import shutil
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml
from clusters import (
    CASE_FLAGS,
    Processes,
    assert_same_front,
    finish_case,
    free_port,
    listening,
    progress,
    until,
)
from distributed import Client, Security
from support import CLEAN, QUICK, QUICK_FLAGS, ROOT, FarEnd, cli, command, written

import paretoflow

REMOTE = {key: value for key, value in QUICK.items() if key != "workers"}
REMOTE_FLAGS = [flag for flag in QUICK_FLAGS if "workers" not in flag]
ON_PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def processes():
    with Processes() as started:
        yield started


def test_one_local_worker_gives_the_front_of_two_and_listens_on_loopback(
    processes, case_store, tmp_path
):
    client = processes.start(command("run", *CASE_FLAGS, "--workers", 1, "--out", tmp_path))
    addresses = set()
    until(lambda: addresses.update(listening(client.pid)) or client.poll() is not None)
    assert client.returncode == 0
    assert addresses == {"127.0.0.1"}
    assert_same_front(tmp_path, case_store)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names a kernel of x86-64")
@pytest.mark.long
def test_another_processor_gives_the_same_front_within_rounding(case_store, tmp_path):
    """Nehalem's BLAS kernel has no fused multiply-add, so it rounds as another processor would."""
    other = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    probe = "import numpy, threadpoolctl as t; print(t.threadpool_info()[0].get('architecture'))"
    kernels = {
        subprocess.check_output([sys.executable, "-c", probe], env=e) for e in (other, os.environ)
    }
    if len(kernels) == 1:
        pytest.skip("this NumPy has no other BLAS kernel")
    assert cli("run", *CASE_FLAGS, "--out", tmp_path, env=other).returncode == 0
    fronts = [paretoflow.load(store).front for store in (case_store, tmp_path)]
    for count in (1, 2):
        pair = [f.loc[f["n_valves"] == count, ["azp_m", "pv_m2"]].to_numpy() for f in fronts]
        for ours, theirs in (pair, pair[::-1]):
            for azp, pv in ours:
                assert (theirs <= [azp + 0.02, 1.01 * pv]).all(axis=1).any()


@pytest.mark.long
def test_callers_cluster_is_left_as_found(processes, quick_store, tmp_path):
    """Its worker has several threads, and cannot import the module of the user's objective."""
    _, address = processes.scheduler(tmp_path / "scheduler.json")
    worker = processes.worker(address, threads=2, cwd=tmp_path)
    (tmp_path / "ipopt.opt").write_text("no_such_option yes\n")
    with Client(address, set_as_default=False) as client:
        paretoflow.run(CLEAN, tmp_path / "a", client=client, **REMOTE)
        own = paretoflow.run(
            CLEAN, tmp_path / "b", client=client, objectives=["azp", FarEnd()], **REMOTE
        )
        assert len(client.nthreads()) == 1
        until(lambda: not any(client.has_what().values()) and not any(client.processing().values()))
    assert not psutil.Process(worker.pid).children()
    assert own.status["verified"] > 2
    assert own.status["failed"] == 0
    assert_same_front(tmp_path / "a", quick_store)


@pytest.mark.long
def test_killed_worker_and_killed_scheduler(processes, case_store, tmp_path):
    store, file = tmp_path / "store", tmp_path / "scheduler.json"
    scheduler, address = processes.scheduler(file)
    first = processes.worker(address)
    run = command("run", *CASE_FLAGS, "--scheduler-file", file, "--out", store, "--wait", 20)
    client = processes.start(run, stderr=subprocess.PIPE)
    until(lambda: (store / "journal").exists())
    processes.worker(address)
    first.kill()
    until(lambda: progress(store)["done"])
    scheduler.kill()
    errors = client.communicate(timeout=60)[1]
    assert client.returncode == 1
    assert "connection to the Dask scheduler was lost" in errors
    assert "Traceback" not in errors
    before = paretoflow.load(store).points.query("status != 'pending'")
    assert finish_case(store) == 0
    assert (
        paretoflow.load(store).points.set_index("point").loc[before["point"], "cpu_time_s"].tolist()
        == before["cpu_time_s"].tolist()
    )
    assert_same_front(store, case_store)


def test_dead_address_and_empty_cluster(processes, tmp_path):
    with pytest.raises(paretoflow.RunError, match="No Dask scheduler answered"):
        paretoflow.run(
            CLEAN, tmp_path / "s", scheduler=f"tcp://127.0.0.1:{free_port()}", wait=1, **REMOTE
        )
    with pytest.raises(paretoflow.RunError, match="did not appear within 1 s"):
        paretoflow.run(
            CLEAN, tmp_path / "s", scheduler_file=tmp_path / "none.json", wait=1, **REMOTE
        )
    _, address = processes.scheduler(tmp_path / "scheduler.json")
    with pytest.raises(paretoflow.RunError, match="had no worker for 2 s"):
        paretoflow.run(CLEAN, tmp_path / "s", scheduler=address, wait=2, **REMOTE)


def test_worker_with_other_code_is_refused(processes, tmp_path):
    other = shutil.copytree(ROOT / "paretoflow", tmp_path / "other" / "paretoflow")
    (other / "_text.py").write_text((other / "_text.py").read_text() + "# changed\n")
    _, address = processes.scheduler(tmp_path / "scheduler.json")
    processes.worker(address, environment={"PYTHONPATH": str(other.parent)}, cwd=tmp_path)
    with pytest.raises(paretoflow.InputError, match=r"has paretoflow \S+ \(here \S+\)"):
        paretoflow.run(CLEAN, tmp_path / "s", scheduler=address, **REMOTE)


@pytest.mark.long
def test_tls_cluster_refuses_a_client_without_a_certificate(processes, quick_store, tmp_path):
    security, tls = Security.temporary(), "DASK_DISTRIBUTED__COMM__TLS"
    (certificate := tmp_path / "c.pem").write_text(security.tls_ca_file)
    (key := tmp_path / "k.pem").write_text(security.tls_client_key)
    anonymous = {f"{tls}__CA_FILE": str(certificate)}
    trusted = anonymous | {
        f"{tls}__{role}__{part}": str(path)
        for role in ("SCHEDULER", "WORKER", "CLIENT")
        for part, path in (("CERT", certificate), ("KEY", key))
    }
    _, address = processes.scheduler(
        tmp_path / "scheduler.json", "--protocol", "tls", environment=trusted
    )
    processes.worker(address, environment=trusted)
    run = "run", CLEAN, *REMOTE_FLAGS, "--scheduler", address, "--out", tmp_path / "s"
    refused = cli(*run, "--wait", 2, env=os.environ | anonymous)
    assert refused.returncode != 0
    assert "TLS" in refused.stderr.upper()
    assert "Traceback" not in refused.stderr
    context = ssl.create_default_context(cafile=certificate)
    context.check_hostname = False
    plain = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=10)
    with (
        pytest.raises((ssl.SSLError, ConnectionError)),
        context.wrap_socket(plain, suppress_ragged_eofs=False) as connection,
    ):
        connection.recv(1)
    assert cli(*run, env=os.environ | trusted).returncode == 0
    assert_same_front(tmp_path / "s", quick_store)


def quick_configuration(folder):
    lines = [f"network = {str(CLEAN)!r}", *(f"{key} = {value!r}" for key, value in REMOTE.items())]
    (folder / "quick.toml").write_text("\n".join(lines))
    return "quick.toml"


@pytest.mark.long
def test_compose_services_as_processes(processes, quick_store, tmp_path):
    variables = {"PARETOFLOW_HOST": "127.0.0.1", "PARETOFLOW_INPUT": quick_configuration(tmp_path)}
    variables |= {
        f"PARETOFLOW_{name}PORT": str(free_port()) for name in ("", "DASHBOARD_", "WORKER_HEALTH_")
    }
    text = re.sub(
        r"\$\{(\w+):-([^}]*)\}",
        lambda m: variables.get(m[1], m[2]),
        (ROOT / "docker-compose.yml").read_text(),
    )
    services = yaml.safe_load(text)["services"]
    assert [port.split(":")[0] for s in services.values() for port in s.get("ports", ())] == [
        "127.0.0.1"
    ]
    for name in ("scheduler", "worker"):
        probe = [sys.executable, *services[name]["healthcheck"]["test"][2:]]
        assert subprocess.run(probe, capture_output=True).returncode != 0
        processes.start(services[name]["command"], ON_PATH, cwd=tmp_path)
        until(lambda probe=probe: subprocess.run(probe, capture_output=True).returncode == 0)
    assert processes.start(services["sweep"]["command"], ON_PATH, cwd=tmp_path).wait(120) == 0
    assert_same_front(tmp_path / "front.zarr", quick_store)


@pytest.mark.long
def test_pbs_script_on_one_node(processes, quick_store, tmp_path):
    """There is no PBS here: its pbsdsh is replaced by a script that also drops the environment.

    It keeps the choice of BLAS kernel, since only equal machines give equal bits.
    """
    kept = shlex.join(f"{k}={v}" for k, v in os.environ.items() if k.startswith("OPENBLAS_"))
    (tmp_path / "pbsdsh").write_text(f'#!/bin/sh\nshift 3\nexec env -i NCPUS=1 {kept} "$@"\n')
    (tmp_path / "pbsdsh").chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{ON_PATH['PATH']}", "PBS_O_WORKDIR": str(tmp_path)}
    variables |= {"PARETOFLOW_DEPLOY": str(ROOT / "deploy"), "PARETOFLOW_HOST": "127.0.0.1"}
    variables |= {"INPUT": quick_configuration(tmp_path), "STORE": "a store"}
    variables |= {"PBS_NODEFILE": str(written(tmp_path, "here\n", "nodes"))}
    with (tmp_path / "log").open("w") as log:
        assert (
            processes.start(["bash", ROOT / "deploy" / "pbs.sh"], variables, stderr=log).wait(120)
            == 0
        )
    assert "tls://127.0.0.1" in (tmp_path / "log").read_text()
    assert not list(tmp_path.glob(".paretoflow-job.*"))
    assert_same_front(tmp_path / "a store", quick_store)
