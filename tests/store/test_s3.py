"""A store on S3 rides out short outages, and other faults are named."""

import json
import shutil
import subprocess
import sys
import time
from collections import Counter

import pytest
from clusters import until
from store_faults import EXHAUSTIVE, isolate, outcome, stored, unfinished_copy
from support import CLEAN, QUICK_FLAGS, command

import paretoflow
from paretoflow._interface.main import main
from paretoflow._store import faults, lease
from paretoflow._store.location import Location

pytest.importorskip("s3fs")
s3_server = pytest.importorskip("s3_server", reason="it needs moto and flask")

ONCE = ["403", "drop", "mute", "404", "503"]


@pytest.fixture(scope="module")
def server():
    yield (started := s3_server.Server())
    started.close()


@pytest.fixture(autouse=True)
def only_this_server(server, deaf_endpoint, monkeypatch):
    isolate(monkeypatch, server.endpoint)


@pytest.fixture
def url(server, quick_store):
    return server.upload(quick_store)


def errors(capsys, store, exit_code):
    """Of a command that writes and one that reads."""
    for arguments in (["run", str(CLEAN), *QUICK_FLAGS, "--out"], ["status"]):
        assert main([*arguments, store]) == exit_code
        error = capsys.readouterr().err
        assert store in error
        yield error


@pytest.mark.parametrize("state", ["unfinished", *["new"] * EXHAUSTIVE])
@pytest.mark.long
def test_a_run_rides_out_a_flaky_server(state, server, quick_store, resume, tmp_path):
    folder = tmp_path if state == "new" else unfinished_copy(quick_store, tmp_path / "original")
    url, kinds = server.upload(folder), ["drop", "500", "mute"]
    server.inject(lambda _: kinds[n % 3] if (n := len(server.requests)) % 20 == 0 else None)
    assert resume(url).front.equals(paretoflow.load(quick_store).front)
    assert server.failed >= 3
    assert ("PUT", "/fronts", 1) not in server.requests


def test_no_bucket_is_made(server, url, capsys):
    for error in errors(capsys, "s3://fornts/store", 2):
        assert "no such bucket as fornts. Correct the name" in error
    assert list(server.backend.buckets) == ["fronts"]


@pytest.mark.parametrize(
    ("store", "cause"), [("s3://", "names no bucket"), ("s3://a b/c", "Invalid bucket name")]
)
def test_a_malformed_url(store, cause):
    with pytest.raises(paretoflow.InputError, match=cause):
        paretoflow.load(store)


def test_forbidden(server, url, capsys):
    server.inject(lambda _: "403")
    for error in errors(capsys, url, 1):
        assert "access is forbidden" in error


def test_no_credentials(url, monkeypatch, capsys):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    for error in errors(capsys, url, 1):
        assert "no credentials were found" in error


def test_unreachable(url, deaf_endpoint, monkeypatch, capsys):
    monkeypatch.setattr(faults, "OUTAGE", 0.1)
    isolate(monkeypatch, deaf_endpoint)
    for error in errors(capsys, url, 1):
        assert "the server is unreachable" in error


def test_s3fs_is_not_installed(url):
    script = (
        "import sys; sys.modules['s3fs'] = None; from paretoflow._store.files import Files\n"
        f"try: Files({url!r})\nexcept ValueError as error: print(error)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "needs s3fs, which is not installed. Install it: pip install s3fs" in printed


def test_of_two_runs_that_start_at_once_one_is_refused(server, url):
    def rival(request):
        if request[0] == "PUT":
            server.backend.put_object("fronts", "store/writer.lock", b'{"host": "rival", "pid": 7}')

    server.inject(rival)
    with pytest.raises(paretoflow.InputError, match="7 on rival"), lease.Lease(Location(url)):
        pass


def test_the_heartbeat_outlives_an_outage(server, url, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.01)
    with lease.Lease(Location(url)):
        server.inject(lambda _: "drop")
        until(lambda: server.failed >= 3)
        server.inject(None)
        assert until(lambda: ("PUT", "/fronts/store/writer.lock", 2) in server.requests)


def test_a_write_that_waited_out_an_outage_yields_to_a_new_writer(server, url, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE", 0.2)

    def outage_with_takeover(request):
        if request[0] == "PUT":
            lock = json.dumps({"token": "another"}).encode()
            server.backend.put_object("fronts", "store/writer.lock", lock)
            return "500"

    with lease.Lease(location := Location(url)):
        status = location.group("r+")["status"]
        server.inject(outage_with_takeover)
        with pytest.raises(paretoflow.RunError, match="took over"):
            status[:] = 4
    assert paretoflow.load(url).status["verified"] == 11


@pytest.mark.parametrize("fault", ["lasting", *ONCE * EXHAUSTIVE])
@pytest.mark.long
def test_each_request_of_a_resume_fails_in_turn(
    fault, server, quick_store, resume, tmp_path, monkeypatch
):
    monkeypatch.setattr(faults, "OUTAGE", 0.2 if fault == "lasting" else faults.OUTAGE)
    original = unfinished_copy(quick_store, tmp_path / "original")
    before, front, counts = stored(original), paretoflow.load(quick_store).front, Counter()
    requests = [("PUT", "/fronts/store/status/c/0", 1)]
    if EXHAUSTIVE:
        resume(server.upload(original))
        requests = sorted(server.requests)
        if fault in ONCE:  # these take turns, so each request meets one of them
            requests = requests[ONCE.index(fault) :: len(ONCE)]
    for failing in requests:
        url = server.upload(original)
        if fault == "lasting":
            server.inject(lambda r, at=failing: "drop" if r == at or server.failed else None)
        else:
            server.inject(lambda r, at=failing: fault if r == at else None)
        cause = {"403": "forbidden", "lasting": "unreachable", "404": "404"}.get(fault, "none")
        result = outcome(lambda url=url: resume(url), url, cause)
        counts[result if server.failed else "not reached"] += 1
        server.inject(None)
        assert resume(url).front.equals(front), failing
        shutil.rmtree(tmp_path / "store", ignore_errors=True)
        assert before.items() <= stored(server.download(tmp_path)).items(), failing
    print(fault, dict(counts))
    assert counts["explained" if fault in ("403", "lasting") else "ridden out"]


@pytest.mark.skipif(not EXHAUSTIVE, reason="it waits for a real outage")
@pytest.mark.parametrize("method", ["PUT", "GET"])
def test_the_command_rides_out_35_seconds(method, server, quick_store, tmp_path):
    url, began = server.upload(unfinished_copy(quick_store, tmp_path / "original")), []

    def outage(request):
        if request == (method, "/fronts/store/value/c/0/0", 1):
            began.append(time.monotonic())
        return "drop" if began and time.monotonic() < began[0] + 35 else None

    server.inject(outage)
    arguments = command("run", CLEAN, *QUICK_FLAGS, "--out", url)
    ended = subprocess.run(arguments, capture_output=True, text=True)
    assert ended.returncode == 0
    assert f"Waiting up to 45 s for {url}" in ended.stderr
    assert "Traceback" not in ended.stderr
    assert paretoflow.load(url).front.equals(paretoflow.load(quick_store).front)
