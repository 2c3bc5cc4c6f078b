"""Stops, kills, crashes and full disks lose nothing."""

import ctypes
import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from clusters import CASE_FLAGS, Processes, assert_same_front, finish_case, progress, until
from in_process import whole_front
from support import CLEAN, QUICK, cli, command

import paretoflow
from paretoflow._interface.main import main

# PARETOFLOW_KILLS=20 gives the long version of the test that kills the client.
KILLS = int(os.environ.get("PARETOFLOW_KILLS", 3))


def finished(store):
    """CPU time tells a point that was kept from one that was solved again."""
    if progress(store)["pending"] is None:
        return {}
    points = paretoflow.load(store).points.query("status != 'pending'")
    return dict(zip(points["point"], points["cpu_time_s"], strict=True))


def test_client_killed_at_random_moments(case_store, tmp_path):
    chance, kills, attempt = random.Random(0), 0, 0
    while kills < KILLS:
        store, kept, attempt = tmp_path / f"store{attempt}", {}, attempt + 1
        while kills < KILLS and progress(store)["pending"] != 0:
            with Processes() as processes:
                client = processes.start(command("run", *CASE_FLAGS, "--out", store))
                until(lambda s=store, c=client: c.poll() is not None or str(c.pid) in lock_text(s))
                time.sleep(chance.choice([0.1, 4, 4]) * chance.random())
                if kills == KILLS - 1:  # or every kill might come before there is a point to lose
                    until(lambda s=store: finished(s))
                kept |= finished(store)
                client.kill()
                assert client.wait() in (0, -9)
                kills += client.returncode == -9
            assert kept.items() <= finished(store).items()
        assert cli("run", *CASE_FLAGS, "--out", store).returncode == 0
        assert kept.items() <= finished(store).items()
        assert_same_front(store, case_store)
    assert kept


def lock_text(store):
    try:
        return (store / "writer.lock").read_text()
    except FileNotFoundError:
        return ""


@pytest.mark.long
def test_signals_and_time_limit_stop_cleanly(tmp_path):
    store = tmp_path / "store"
    run = ["run", "case-study", "--valves", 1, "--points", 600, "--workers", 1, "--out", store]
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
        enough = max(progress(store)["done"], 8)
        with Processes() as processes:
            client = processes.start(
                command(*run), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
            until(lambda enough=enough: progress(store)["done"] > enough)
            if number == signal.SIGTERM:
                assert (
                    len(paretoflow.load(store).export(tmp_path / "during").read_text().splitlines())
                    > 2
                )
                with pytest.raises(
                    paretoflow.InputError, match=f"being written by process {client.pid}"
                ):
                    paretoflow.run("case-study", store, valves=1, points=600)
            os.killpg(client.pid, number)  # as a terminal or a batch system does
            printed = client.communicate(timeout=30)[0]
        assert client.returncode == 75
        assert "Run the same command to resume" in printed
        assert "Traceback" not in printed
        assert not (store / "writer.lock").exists()
    assert cli(*run, "--time-limit", 1).returncode == 75
    result = paretoflow.load(store)
    azp = result.front["azp_m"]
    assert result.status["failed"] == 0
    assert azp.max() - azp.min() > 1.9
    assert azp.diff().max() < 0.8
    assert "The run is unfinished" in result.report(tmp_path / "partial.html").read_text("utf-8")


class Treacherous:
    """Mean pressure at the last junction, maximised. In a solver process it can fail on cue."""

    name, maximize = "treacherous", True

    def __init__(self, fault, switch, task="point 4"):
        self.fault, self.switch, self.task = fault, switch, task

    def value(self, state):
        import inspect

        frame = inspect.currentframe()
        while frame and frame.f_code.co_name != "perform":
            frame = frame.f_back
        if (
            frame
            and frame.f_locals["task"].key.startswith(self.task)
            and Path(self.switch).exists()
        ):
            with Path(self.switch).open("a") as file:
                file.write("x")
            if self.fault == "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.fault == "hang":
                ctypes.PyDLL(None).sleep(600)  # keeps the GIL, as a stuck IPOPT does
            raise ZeroDivisionError("on purpose")
        return state.pressure[:, -1].mean()

    def gradient(self, state):
        by_pressure = 0 * state.pressure
        by_pressure[:, -1] = 1 / len(by_pressure)
        return by_pressure, None


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("crash", "died with code -9"), ("hang", "it hung"), ("raise", "on purpose")],
)
@pytest.mark.long
def test_failing_subproblem_is_retried_recorded_and_can_be_retried_later(fault, reason, tmp_path):
    (switch := tmp_path / "switch").touch()
    options = QUICK | {
        "objectives": ["azp", Treacherous(fault, str(switch))],
        "retries": 1,
        "task_timeout": 5,
    }
    result = paretoflow.run(CLEAN, tmp_path / "s", **options)
    failed = result.points.query("status == 'failed'")
    assert switch.read_text() == "xx"
    assert failed["point"].tolist() == [4]
    assert reason in failed["message"].item()
    assert result.status["verified"] > 4
    switch.unlink()
    assert paretoflow.run(CLEAN, tmp_path / "s", **options).status["failed"] == 1
    again = whole_front(CLEAN, tmp_path / "s", **options, retry_failed=True)
    assert again.status["failed"] == again.status["pending"] == 0


def test_lost_search_tasks_are_told_apart_from_empty_ones(tmp_path, capsys):
    (switch := tmp_path / "switch").touch()
    objectives = ["azp", Treacherous("raise", str(switch), task="slidevalve")]
    options = QUICK | {"objectives": objectives, "valves": 2, "retries": 0}
    status = paretoflow.run(CLEAN, tmp_path / "lost", **options).status
    assert status["lost_search_tasks"] == len(switch.read_text()) > 0
    assert status["failed"] == 0
    assert main(["status", str(tmp_path / "lost")]) == 0
    assert "search were lost, because ZeroDivisionError('on purpose')" in capsys.readouterr().out
    switch.unlink()
    assert whole_front(CLEAN, tmp_path / "whole", **options).status["lost_search_tasks"] == 0


@pytest.mark.long
def test_writes_that_fail_leave_the_store_readable(case_store, tmp_path):
    """A limit on file size makes writes fail half-way, as a full disk does."""
    with Processes() as processes:
        client = processes.start(
            command("run", *CASE_FLAGS, "--workers", 1, "--out", tmp_path), stderr=subprocess.PIPE
        )
        until(lambda: progress(tmp_path)["done"])
        resource.prlimit(client.pid, resource.RLIMIT_FSIZE, (2000, 2000))
        errors = client.communicate(timeout=60)[1]
    assert client.returncode == 1
    assert "Cannot write to" in errors
    assert "Traceback" not in errors
    result = paretoflow.load(tmp_path)
    assert result.dataset()["pressure"][result.front["point"].to_numpy()].min() > 29.9
    assert finish_case(tmp_path) == 0
    assert_same_front(tmp_path, case_store)
