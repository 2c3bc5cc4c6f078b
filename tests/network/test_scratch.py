"""EPANET's scratch files and paths."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from support import CLEAN, DATA, WNTR_NETWORKS, models_of

import paretoflow
from paretoflow._network import toolkit
from paretoflow._network.inp import InpFile


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows any bytes in a name")
def test_a_temporary_folder_whose_name_is_not_utf8(tmp_path, monkeypatch):
    (folder := tmp_path / os.fsdecode("Müller".encode("latin-1"))).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    before = os.getcwd()
    assert paretoflow.check(CLEAN)["azp_m"] == pytest.approx(59.086, abs=1e-3)
    with toolkit.opened(InpFile.read(CLEAN)) as project:
        assert os.getcwd() == before
        assert len(list(project.saved().rows("PIPES"))) == 8
    with pytest.raises(paretoflow.InputError, match="undefined node J60"):
        paretoflow.check(DATA / "refuse" / "unknown-end-node.inp")
    assert not list(folder.iterdir())


def test_nothing_is_made_in_the_working_folder_even_for_a_moment(tmp_path):
    os.utime(tmp_path, (0, 0))
    script = (
        "from paretoflow._network import inp, reader; import pathlib, sys\n"
        "for _ in 1, 2: reader.read_network(inp.InpFile.read(pathlib.Path(sys.argv[1])))"
    )
    subprocess.run([sys.executable, "-c", script, CLEAN], cwd=tmp_path, check=True)
    assert tmp_path.stat().st_mtime == 0


def test_a_project_that_is_used_again_remembers_nothing(monkeypatch):
    monkeypatch.setattr(toolkit, "_idle_handles", [])
    fresh = models_of(CLEAN).study.baseline.head
    for other in (WNTR_NETWORKS / "Net1.inp", DATA / "same" / "epanet-2.3-sections.inp"):
        models_of(other)
    with pytest.raises(paretoflow.InputError):
        models_of(DATA / "refuse" / "undefined-pattern.inp")
    np.testing.assert_array_equal(models_of(CLEAN).study.baseline.head, fresh)
    assert len(toolkit._idle_handles) == 1
