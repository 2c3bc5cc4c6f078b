"""Workers that compile at the same time share one cache."""

import importlib.util
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from support import ROOT

SOURCE = """
from paretoflow._hydraulics.compiling import kernel

@kernel
def second(values):
    return values[1]
"""
WHOLE, STRIDED = np.arange(4.0), np.arange(4.0)[::2]


@pytest.fixture
def new_worker(tmp_path, monkeypatch):
    """Gives the kernel as a new process has it: with nothing compiled but what is on the disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "kernels", module)
        return module.second

    return load


def test_two_workers_that_save_at_once_do_not_swap_their_code(new_worker, monkeypatch):
    """One saves all its files between the other's first and the rest."""
    renames = []
    for values in (WHOLE, STRIDED):
        second = new_worker()
        with monkeypatch.context() as slow_disk:
            renames.append([])
            slow_disk.setattr(os, "replace", lambda *paths: renames[-1].append(paths))
            second(values)
    (first, *rest), between = renames
    for paths in (first, *between, *rest):
        os.replace(*paths)
    second = new_worker()
    assert (second(STRIDED), second(WHOLE)) == (2, 1)
    assert not second.stats.cache_misses


def test_a_changed_source_and_a_broken_file_are_compiled_anew(new_worker, tmp_path):
    assert new_worker()(WHOLE) == 1
    (tmp_path / "kernels.py").write_text(SOURCE.replace("[1]", "[-1]"))
    assert new_worker()(WHOLE) == 3
    for path in (files := list(tmp_path.rglob("*.nbc"))):
        path.write_bytes(path.read_bytes()[:100])
    assert files
    assert new_worker()(WHOLE) == 3


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops root too."""
    shutil.copytree(ROOT / "paretoflow", tmp_path / "paretoflow", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "kernels.py").write_text(SOURCE)
    for folder in (tmp_path, tmp_path / "paretoflow" / "_hydraulics"):
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    code = "import kernels, numpy; print(kernels.second(numpy.arange(3.0)))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | nowhere,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "1.0\n"
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1


def test_processes_that_start_together_share_one_compilation_and_one_notice(tmp_path):
    (tmp_path / "kernels.py").write_text(SOURCE)
    code = (
        "import kernels, numpy; input('?'); kernels.second(numpy.arange(3.0));"
        "print(len(kernels.second.stats.cache_misses))"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", code]
    started = [
        subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes)
        for _ in range(3)
    ]
    assert [process.stdout.read(1) for process in started] == ["?"] * 3
    for process in started:
        print(file=process.stdin, flush=True)
    misses, notices = zip(*(process.communicate() for process in started), strict=True)
    assert sorted(misses) == ["0\n", "0\n", "1\n"]
    assert "".join(notices).count("compiling the solver") == 1
