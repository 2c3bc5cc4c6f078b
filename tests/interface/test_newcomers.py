"""The slips of a first day, each of which must get its remedy."""

import gzip
import os
import shlex
import shutil
import subprocess
import zipfile

import pytest
from support import CLEAN, command, written

from paretoflow._interface.main import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLEAN, "town.inp")
    with zipfile.ZipFile("town.zip", "w") as archive:
        archive.write("town.inp", "models/east.inp")
    (tmp_path / "town.net").write_bytes(b"\x06\x09<EPANET2>\x03\x25\x4e")
    shutil.copy("town.net", "renamed.inp")
    (tmp_path / "town.inp.gz").write_bytes(gzip.compress(CLEAN.read_bytes()))
    text = 'network = "town.inp"\n[junction_min_pressure]\nJ1 = 30\npoints = 5\n'
    written(tmp_path, text, "late.toml")
    written(tmp_path, text, "hidden.toml.txt")
    return tmp_path


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("", "Name a command first"),
        ("chek town.inp", "Did you mean 'check'?"),
        ("town.inp --valves 2", "paretoflow design town.inp --valves 2"),
        ("run town.inp --min-presure 20", "Did you mean --min-pressure?"),
        ("run town.inp \u2013min_pressure=20", "Did you mean --min-pressure?"),
        ("run town.inp --output s", "Did you mean --out?"),
        ("export s --ot folder", "Did you mean --out?"),
        ("run town.inp --max-azp 30", "--max-azp belongs to pick"),
        ("status s --best-valeu", "--best-value belongs to pick"),
        ("run town.inp --costs 3", "goes in a .toml file"),
        ("run town.inp --config c.toml", "in place of the network"),
        ("run town.inp --min-pressure 40 psi", "40 psi"),
        ("run town.inp --retune true", "--retune takes no value"),
        ("export s", "required: --out"),
        ("pick town.inp", "paretoflow run town.inp"),
        ("pick town.zip", "Unpack it"),
        ("check town.zip", "give the network in it: models/east.inp"),
        ("check town.inp.gz", "Unpack it"),
        ("check town.net", "File > Export > Network"),
        ("check renamed.inp", "File > Export > Network"),
        ("check hidden.toml.txt", "Rename it to end in .toml"),
        ("check town", "Did you mean 'town.inp'?"),
        ("check late.toml", "move points above the first heading"),
    ],
)
def test_a_slip_gets_its_remedy(line, remedy, folder, capsys):
    assert main(shlex.split(line)) == 2
    printed = capsys.readouterr()
    assert remedy in printed.err
    assert not printed.out


def test_a_network_under_another_ending_is_read(folder):
    shutil.copy("town.inp", "text.net")
    assert main(["check", "text.net"]) == 0


def test_a_leakage_share_that_may_be_a_percentage_is_used_with_a_note(quick_store, folder, capsys):
    note = "leakage is 500% of demand. For 5%, write 0.05."
    assert main(["check", "town.inp", "--leakage-share", "5"]) == 0
    assert note in capsys.readouterr().out
    written(folder, "leakage_share = 5", "late.toml")
    assert main(["pick", str(quick_store), "--config", "late.toml"]) == 0
    assert note in " ".join(capsys.readouterr().out.split())


def test_a_closed_pipe_is_no_error_and_the_files_are_still_written(quick_store, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    line = command("pick", quick_store, "--out", tmp_path)
    ended = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, timeout=300)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert (tmp_path / "design.inp").exists()
