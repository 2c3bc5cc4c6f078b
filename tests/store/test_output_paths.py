"""An output that cannot be written is refused by name, and a URL never becomes a folder."""

import errno
import shutil
import tempfile
from pathlib import Path

import pytest
from store_faults import EXHAUSTIVE, Disk, sample
from support import CLEAN, QUICK

import paretoflow
from paretoflow._interface.main import main


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["s3://bucket/a.png", "simplecache::memory://a.png"])
@pytest.mark.parametrize("command", ["export", "report", "plot", "pick", "stress"])
def test_commands_refuse_a_url(command, url, quick_store, here, capsys):
    assert main([command, str(quick_store), "--out", url]) == 2
    assert f"Cannot write to {url}: only a store can be at a URL" in capsys.readouterr().err


@pytest.mark.parametrize("kind", [str, Path])
@pytest.mark.parametrize("method", ["export", "report", "plot"])
def test_methods_refuse_a_url(method, kind, quick_store, here):
    with pytest.raises(paretoflow.InputError, match="Give a local path"):
        getattr(paretoflow.load(quick_store), method)(kind("s3://bucket/a.png"))


def test_a_run_refuses_a_url_in_a_path_or_for_logs(here):
    with pytest.raises(paretoflow.InputError, match="as a str, not a Path"):
        paretoflow.run(CLEAN, Path("s3://bucket/store"), **QUICK)
    jobqueue = {"system": "slurm", "log_directory": "s3://bucket/logs"}
    with pytest.raises(paretoflow.InputError, match="Cannot write to s3://bucket/logs"):
        paretoflow.run(CLEAN, "memory://logs.zarr", **QUICK | {"workers": None}, jobqueue=jobqueue)


def test_a_store_at_a_file_url_is_a_folder(quick_store):
    assert paretoflow.load(quick_store.as_uri()).front.equals(paretoflow.load(quick_store).front)


@pytest.mark.parametrize("command", ["export", *["pick"] * EXHAUSTIVE])
def test_each_write_of_an_output_fails_in_turn(command, quick_store, tmp_path, capsys):
    def run(disk):
        with disk.installed():
            return main([command, str(quick_store), "--out", str(out)])

    first, out = tmp_path / "first", tmp_path / "out"
    assert main([command, str(quick_store), "--out", str(first)]) == 0
    shutil.copytree(first, out)
    clean = Disk(out)
    assert run(clean) == 0
    operations = sample(clean.operations, 4)
    for operation in operations:
        shutil.copytree(first, out, dirs_exist_ok=True)
        assert run(Disk(out, operation, errno.ENOSPC, lasting=True)) in (1, 2), operation
        error = capsys.readouterr().err
        assert str(out) in error
        assert "No space left on device" in error
    print(command, "outputs", len(operations))


def test_a_missing_scratch_folder_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert main(["check", str(CLEAN)]) == 1
    assert f"Cannot use {tmp_path / 'gone'}" in capsys.readouterr().err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
def test_a_full_standard_output_is_named(quick_store, monkeypatch, capsys):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", full)
        assert main(["status", str(quick_store)]) == 1
    assert "Cannot use the standard output" in capsys.readouterr().err
