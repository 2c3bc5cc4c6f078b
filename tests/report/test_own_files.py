"""No command writes over a file that it reads or did not write, and a full disk loses nothing."""

import errno
import resource
import shutil
import signal
import zipfile
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from support import CLEAN, DATA, cli

import paretoflow
from paretoflow._interface import asking
from paretoflow._interface.main import main
from paretoflow._report.scheme import AppraisedScheme

PICK_FILES = ("design.inp", "settings.csv", "duty.csv", "pressures.csv", "valve_1.html")
EXPORT_FILES = ("front.csv", "settings.csv", "designs/point_00000.inp")
TAKEN = [
    ("evaluate", "closures.csv"),
    *((command, name) for command in ("pick", "evaluate") for name in PICK_FILES),
    *(
        (command, name)
        for command in ("export", "build-order", "runners-up")
        for name in EXPORT_FILES
    ),
]


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def words(command, store, out, *more):
    return [
        command,
        str(store),
        f"--out={out}",
        *["--prv=P1+=40", "--close=P7"] * (command == "evaluate"),
        *more,
    ]


@pytest.fixture
def no_work(monkeypatch):
    def fail(*_, **__):
        pytest.fail("work began before the refusal")

    monkeypatch.setattr(asking.ReopenedStudy, "run", fail)
    monkeypatch.setattr(AppraisedScheme, "__init__", fail)
    monkeypatch.setattr(asking, "stress", fail)


@pytest.mark.parametrize(("command", "name"), TAKEN)
def test_the_users_file_in_a_folder_is_refused(
    command, name, quick_store, tmp_path, capsys, no_work
):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copy(CLEAN, tmp_path / name)
    before = contents(tmp_path)
    assert main(words(command, quick_store, tmp_path)) == 2
    assert f"{name} is there already" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("command", "name"),
    [("stress", "town.inp"), ("report", "p.toml"), ("report", "mine.html"), ("plot", "mine.svg")],
)
def test_the_users_file_as_the_output_is_refused(
    command, name, quick_store, tmp_path, capsys, no_work
):
    (path := tmp_path / name).write_text("leakage_share = 0.3\n")
    config = [f"--config={path}"] * name.endswith(".toml")
    assert main(words(command, quick_store, path, *config)) == 2
    assert "Give another --out, or move that file away" in capsys.readouterr().err
    assert path.read_text() == "leakage_share = 0.3\n"


@pytest.mark.parametrize("ending", ["png", "svg", "pdf"])
def test_a_figure_replaces_its_own_and_not_the_users(ending, quick_store, tmp_path):
    result = paretoflow.load(quick_store)
    first = result.plot(tmp_path / f"ours.{ending}").read_bytes()
    assert result.plot(tmp_path / f"ours.{ending}", result.pick()).read_bytes() != first
    Figure().savefig(theirs := tmp_path / f"theirs.{ending}")
    with pytest.raises(paretoflow.InputError, match="is there already"):
        result.plot(theirs)
    # As earlier releases drew it, with no maker's name.
    (earlier := Figure((7.5, 4.4))).text(0, 0, "no new valves")
    earlier.savefig(theirs, dpi=130)
    result.plot(theirs)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((command, "out") for command in ("pick", "export", "evaluate", "build-order")),
        ("stress", "table.csv"),
        ("report", "page.html"),
    ],
)
def test_a_command_replaces_its_own_output(command, name, quick_store, tmp_path, without_cluster):
    more = ["--no-simplify"] * (command == "report")
    assert main(words(command, quick_store, tmp_path / name, *more)) == 0
    first = {name: (tmp_path / name).stat().st_mtime_ns for name in contents(tmp_path)}
    assert main(words(command, quick_store, tmp_path / name, *more)) == 0
    assert contents(tmp_path).keys() == first.keys()
    assert all((tmp_path / name).stat().st_mtime_ns > time for name, time in first.items())


@pytest.mark.parametrize("command", ["pick", "export"])
def test_the_output_of_an_earlier_release_is_replaced(command, quick_store, tmp_path):
    """It had no record of what was written."""
    assert main(words(command, quick_store, tmp_path / "out")) == 0
    first = contents(tmp_path / "out")
    [record] = (tmp_path / "out").glob(".paretoflow-*")
    record.unlink()
    zipfile.ZipFile(DATA / "stores" / "format-2.zip").extractall(tmp_path / "old")
    old = min((tmp_path / "old").rglob("zarr.json"), key=lambda path: len(path.parts)).parent
    assert main(words(command, old, tmp_path / "out")) == 0
    assert contents(tmp_path / "out")["front.csv"] != first["front.csv"]


@pytest.mark.parametrize("flag", ["--settings={}", "--prv=P1+={}"])
def test_evaluate_does_not_write_over_what_it_reads(flag, quick_store, tmp_path, capsys):
    paretoflow.load(quick_store).evaluate({"P1+": 40}).export(folder := tmp_path / "d")
    before = contents(folder)
    (tmp_path / "link").symlink_to(folder)
    given = flag.format(folder / "settings.csv")
    assert main(["evaluate", str(quick_store), given, f"--out={tmp_path / 'link'}"]) == 2
    assert "settings.csv is read by this command" in capsys.readouterr().err
    with pytest.raises(paretoflow.InputError, match="is read by this command"):
        paretoflow.load(quick_store).evaluate(settings=folder / "settings.csv").export(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("command", ["pick", "export"])
def test_an_edited_table_is_the_users(command, quick_store, tmp_path, capsys):
    assert main(words(command, quick_store, tmp_path / "a")) == 0
    with (tmp_path / "a" / "settings.csv").open("a") as table:
        table.write("an hour's work\n")
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a" / "settings.csv", tmp_path / "b")
    before = contents(tmp_path)
    for folder, cause in (("a", "was changed after"), ("b", "is there already")):
        assert main(words(command, quick_store, tmp_path / folder)) == 2
        assert f"settings.csv {cause}" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("command", "name"), [("export", ""), ("pick", ""), ("plot", "f.svg")])
def test_a_file_that_cannot_grow_leaves_the_earlier_output(command, name, quick_store, tmp_path):
    """The system stops each file at 2.2 kB, which is enough for EPANET's scratch files."""

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2200, 2200))

    assert main(words(command, quick_store, tmp_path / name)) == 0
    before = contents(tmp_path)
    done = cli(*words(command, quick_store, tmp_path / name), preexec_fn=limit)
    assert done.returncode == 1
    assert "Earlier files are left as they were. Free some space" in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize("operation", ["write_bytes", "replace"])
def test_a_failure_at_any_file_leaves_the_earlier_pick(
    operation, quick_store, tmp_path, monkeypatch
):
    result = paretoflow.load(quick_store)
    result.evaluate({"P1+": 40, "P8+": 30}).export(tmp_path)
    before, later = contents(tmp_path), result.evaluate({"P1+": 35})
    real, left = getattr(Path, operation), [0]

    def failing(path, argument):
        left[0] -= path.parent == tmp_path
        if left[0] == 0 and path.parent == tmp_path:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, argument)

    monkeypatch.setattr(Path, operation, failing)
    for count in range(1, 8):
        left[0] = count
        with pytest.raises(paretoflow.RunError, match="No space left"):
            later.export(tmp_path)
        assert contents(tmp_path) == before
    later.export(tmp_path)
    assert "valve_2.html" in before.keys() - contents(tmp_path).keys()
