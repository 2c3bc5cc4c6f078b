"""No failed file operation loses a stored point, changes an answer or ends in a traceback."""

import errno
import os
import shutil
from collections import Counter

import pytest
from store_faults import EXHAUSTIVE, Disk, outcome, sample, stored, unfinished_copy
from support import CLEAN, DATA, QUICK

import paretoflow
from paretoflow._interface.main import main
from paretoflow._store.layout import OTHER_ARRAYS, POINT_COLUMNS
from paretoflow._store.snapshot import Snapshot

# The error, and whether it lasts. ENOENT is a network file system missing a file that is there.
FAULTS = {"once": (errno.EIO, False), "missed": (errno.ENOENT, False), "full": (errno.ENOSPC, True)}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("state", ["finished", "unfinished", *["older", "new"] * EXHAUSTIVE])
def test_each_operation_of_a_run_fails_in_turn(state, fault, quick_store, resume, tmp_path):
    (code, lasting), original, store = FAULTS[fault], tmp_path / "original", tmp_path / "store"
    if state == "unfinished":
        unfinished_copy(quick_store, original)
    elif state == "older":
        shutil.unpack_archive(DATA / "stores" / "format-2.zip", original)
    elif state == "new":
        original.mkdir()
    else:
        shutil.copytree(quick_store, original)
    before = {} if state == "new" else stored(original)

    def run(disk):
        shutil.rmtree(store, ignore_errors=True)
        shutil.copytree(original, store)
        with disk.installed():
            # A new crs makes the run rewrite the store's attributes too.
            options = {"crs": "EPSG:27700"} if (state, fault) == ("finished", "once") else {}
            return outcome(lambda: resume(store, **options), store, os.strerror(code))

    clean = Disk(store)
    assert run(clean) == "ridden out"
    front, counts = paretoflow.load(store).front, Counter()
    operations = sample(clean.operations, 4 if state == "finished" else 3)
    for operation in operations[:: 12 if state == "new" else 1]:
        result = run(disk := Disk(store, operation, code, lasting))
        counts[result if disk.has_failed else "not reached"] += 1
        assert resume(store).front.equals(front), operation
        assert before.items() <= stored(store).items(), operation
    print(state, fault, dict(counts))
    assert counts["explained"] + counts["ridden out"] > counts["not reached"]


@pytest.mark.parametrize("code", [errno.EIO, errno.ENOENT])
def test_a_failed_look_at_the_status_does_not_make_the_store_again(code, quick_store, tmp_path):
    store = shutil.copytree(quick_store, tmp_path / "store")
    with Disk(store, ("open rb", "status/zarr.json", 1), code).installed() as disk:
        outcome(lambda: paretoflow.run(CLEAN, store, **QUICK), store, os.strerror(code))
    assert disk.has_failed
    assert stored(store) == stored(quick_store)


def test_every_array_is_looked_after(quick_store):
    assert {*POINT_COLUMNS, *OTHER_ARRAYS} == set(paretoflow.load(quick_store).dataset().variables)


def test_a_set_up_that_failed_is_done_again(quick_store, resume, tmp_path):
    disk = Disk(tmp_path, ("write", "status/zarr.partial", 1), errno.ENOSPC)
    with disk.installed(), pytest.raises(paretoflow.RunError, match="Free some space"):
        resume(tmp_path)
    assert resume(tmp_path).front.equals(paretoflow.load(quick_store).front)


def test_a_lock_that_could_not_be_removed_does_not_bar_its_process(quick_store, resume, tmp_path):
    store = shutil.copytree(quick_store, tmp_path / "store")
    with Disk(store, ("unlink", "writer.lock", 1), errno.EIO).installed():
        resume(store)
    assert (store / "writer.lock").exists()
    resume(store)
    assert not (store / "writer.lock").exists()


@pytest.mark.parametrize("code", [errno.EIO, errno.ENOENT])
@pytest.mark.parametrize(
    "command",
    ["export", *["status", "pick", "report", "plot", "stress"] * EXHAUSTIVE],
)
def test_each_read_of_a_command_fails_in_turn(command, code, quick_store, tmp_path, capsys):
    out, name = tmp_path / "out", {"report": "a.html", "plot": "a.png"}.get(command, "a")
    flags = {"status": [], "stress": ["--workers=1"]}.get(command, ["--out", str(out / name)])

    def run(disk):
        shutil.rmtree(out, ignore_errors=True)
        with disk.installed():
            exit_code = main([command, str(quick_store), *flags])
        files = {path: path.read_bytes() for path in out.rglob("*.*") if "valve_" not in path.name}
        return exit_code, capsys.readouterr(), files

    _, expected, expected_files = run(clean := Disk(quick_store))
    counts = Counter()
    for operation in sample(clean.operations, 5):
        exit_code, printed, files = run(Disk(quick_store, operation, code))
        counts["explained" if exit_code else "ridden out"] += 1
        if exit_code:
            assert exit_code == 1
            assert f"error: Cannot read {quick_store}/" in printed.err
            assert f"{os.strerror(code)}. The points stored so far are safe. Check" in printed.err
        else:
            assert (printed.out, files) == (expected.out, expected_files), operation
    print(command, errno.errorcode[code], dict(counts))
    assert counts["explained" if code == errno.EIO else "ridden out"]


@pytest.mark.parametrize("damage", ["lost", "cut", "garbled"])
def test_a_damaged_file_is_named_and_nothing_is_written_over(damage, quick_store, resume, tmp_path):
    original, store = unfinished_copy(quick_store, tmp_path / "original"), tmp_path / "store"
    before, counts = stored(original), Counter()
    names = {
        "lost": ["status/zarr.json", "status/c/0", "closed_link/c/0/0", "journal/0/zarr.json"],
        "cut": ["zarr.json", "value/zarr.json"],
        "garbled": ["pressure/c/0/0/0"],
    }[damage]
    if EXHAUSTIVE:
        names = [p.relative_to(original).as_posix() for p in original.rglob("*") if p.is_file()]
        names.remove("journal/zarr.json")  # it holds nothing
    for name in names:
        shutil.rmtree(store, ignore_errors=True)
        file = shutil.copytree(original, store) / name
        data = file.read_bytes()
        if damage == "lost":
            file.unlink()
        else:
            rest = bytes(byte ^ 0x55 for byte in data[len(data) // 2 :]) * (damage == "garbled")
            file.write_bytes(data[: len(data) // 2] + rest)
        with pytest.raises(paretoflow.RunError, match=f"is damaged: {name.partition('/')[0]}"):
            resume(store)
            snapshot = Snapshot(store)
            for array in (*POINT_COLUMNS, *OTHER_ARRAYS):
                assert len(snapshot[array])
        counts["explained"] += 1
        file.write_bytes(data)
        assert before.items() <= stored(store).items(), name
    print(damage, dict(counts))


@pytest.mark.parametrize("name", ["value/c/0/0", "status/c/0"])
def test_an_older_store_that_lost_a_chunk_is_not_read_as_empty(name, tmp_path):
    shutil.unpack_archive(DATA / "stores" / "format-1.zip", tmp_path)
    (tmp_path / name).unlink()
    with pytest.raises(paretoflow.RunError, match=f"{name} is missing"):
        print(paretoflow.load(tmp_path))
