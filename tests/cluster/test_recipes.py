"""The deployment recipes' own logic, with scripts in place of the programs that they call."""

import os
import re
import signal

import psutil
import pytest
import yaml
from clusters import Processes, until
from support import ROOT

STOPS_CLEANLY = "trap 'exit 75' USR1 TERM; touch started; while :; do sleep 0.05; done"


def install(folder, **scripts):
    for name, body in scripts.items():
        (folder / name).write_text(f"#!/bin/bash\n{body}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize(
    ("sent", "code", "requeued"), [(signal.SIGUSR1, 75, True), (signal.SIGTERM, 143, False)]
)
def test_only_the_time_limits_warning_requeues(sent, code, requeued, tmp_path):
    idle = "exec sleep 60"
    variables = install(
        tmp_path, paretoflow=STOPS_CLEANLY, dask=idle, srun=idle, scontrol="touch requeued"
    )
    variables |= {"PARETOFLOW_DEPLOY": str(ROOT / "deploy"), "PARETOFLOW_TLS": "no"}
    variables |= {"SLURM_JOB_ID": "1", "SLURM_JOB_NUM_NODES": "1"}
    with Processes() as processes:
        job = processes.start(["bash", ROOT / "deploy" / "slurm.sbatch"], variables, cwd=tmp_path)
        until((tmp_path / "started").exists)
        job.send_signal(sent)
        assert job.wait(30) == code
    assert (tmp_path / "requeued").exists() == requeued
    assert not list(tmp_path.glob(".paretoflow-job.*"))


# As OpenPBS's manual describes it: a task for each line of the node file, or for the one named.
PBSDSH = """
mapfile -t hosts <"$PBS_NODEFILE"
if [ "$1" = -n ]; then hosts=("${hosts[$2]}"); shift 2; fi
shift
trap 'kill $(jobs -p)' TERM
for host in "${hosts[@]}"; do env -i HOST="$host" NCPUS="$NCPUS" "$@" & done
wait
"""


@pytest.mark.parametrize(
    ("hosts", "ncpus", "workers"),
    [("ab", 4, ["a 4", "b 4"]), ("aaaabbbb", 4, ["a 4", "b 4"]), ("aabba", 1, ["a 3", "b 2"])],
    ids=["ncpus", "mpiprocs", "mpiprocs and ompthreads"],
)
def test_pbs_starts_one_worker_a_host_and_stops_them(hosts, ncpus, workers, tmp_path):
    note = '[[ "$*" =~ --nthreads\\ ([0-9]+) ]] && echo "$HOST ${BASH_REMATCH[1]}" >worker.$$'
    client = "until [ -e finish ]; do sleep 0.05; done"
    variables = install(tmp_path, paretoflow=client, dask=f"{note}; exec sleep 600", pbsdsh=PBSDSH)
    (tmp_path / "nodes").write_text("".join(f"{host}\n" for host in hosts))
    variables |= {"PARETOFLOW_DEPLOY": str(ROOT / "deploy"), "PARETOFLOW_TLS": "no"}
    variables |= {"PBS_O_WORKDIR": str(tmp_path), "PBS_NODEFILE": str(tmp_path / "nodes")}
    variables |= {"INPUT": "study.toml", "STORE": "study.zarr", "NCPUS": str(ncpus)}

    def started():
        return sorted(path.read_text().strip() for path in tmp_path.glob("worker.*"))

    with Processes() as processes:
        job = processes.start(["bash", ROOT / "deploy" / "pbs.sh"], variables)
        until(lambda: set(started()) >= set(workers), 30)
        (tmp_path / "finish").touch()
        assert job.wait(30) == 0
        until(lambda: not any(is_running(int(p.suffix[1:])) for p in tmp_path.glob("worker.*")), 30)
    assert started() == workers


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_manuals_apptainer_wrapper_passes_signals_on(tmp_path):
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs" / "clusters.md").read_text("utf-8"), re.S
    )
    [recipe] = [block for block in blocks if "apptainer exec" in block]
    variables = install(tmp_path, apptainer=f'echo "$@" >called; {STOPS_CLEANLY}')
    with Processes() as processes:
        script = ["bash", "-c", f"{recipe}\nexec paretoflow run 'a b'"]
        wrapper = processes.start(script, variables, cwd=tmp_path)
        until((tmp_path / "started").exists)
        wrapper.send_signal(signal.SIGUSR1)
        assert wrapper.wait(30) == 75
    assert (tmp_path / "called").read_text().endswith("/paretoflow.sif paretoflow run a b\n")


def test_one_compose_service_builds_for_a_platform_that_has_wheels():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values()
    assert sum("build" in service for service in services) == 1
    assert {s["pull_policy"] for s in services if "build" not in s} == {"never"}
    assert {service["platform"] for service in services} == {"linux/amd64"}


@pytest.mark.parametrize(("failing", "code"), [("nothing", 0), ("run", 75), ("up", 1), ("down", 0)])
def test_compose_passes_on_the_studys_exit_code(failing, code, tmp_path):
    body = f'echo "$4 $PARETOFLOW_DATA" >>calls; [ "$4" != {failing} ] || exit {code or 1}'
    variables = install(tmp_path, docker=body)
    with Processes() as processes:
        script = processes.start([ROOT / "deploy" / "compose.sh", "2"], variables, cwd=tmp_path)
        assert script.wait(30) == code
    verbs = ["up", "down"] if failing == "up" else ["up", "run", "down"]
    assert (tmp_path / "calls").read_text().splitlines() == [f"{v} {tmp_path}/out" for v in verbs]
