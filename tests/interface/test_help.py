"""What `--help` shows."""

import re

import pytest

from paretoflow._interface.main import main
from paretoflow._problem.options import OPTIONS, parse_option


def test_options_are_grouped_and_times_are_clock_times(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    printed = capsys.readouterr().out
    groups = {part.partition(":")[0]: part for part in printed.split("\n\n")}
    assert "--max-velocity" in groups["limits"]
    assert "--workers" in groups["where it runs"]
    assert "--valves" not in groups["options"]
    times = dict(re.findall(r"--([\w-]+) TIME\s+[^\n]*\(default: ([\d:]+)\)", printed))
    assert (times["night-start"], times["step"], times["wait"]) == ("23:00", "1:00", "0:01")
    for flag, shown in times.items():
        name = flag.replace("-", "_")
        assert parse_option(name, shown) == OPTIONS[name].default


def test_the_common_options_are_on_the_first_screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    first_screen = "\n".join(capsys.readouterr().out.splitlines()[:24])
    assert all(flag in first_screen for flag in ("--out", "--valves", "--min-pressure", "--units"))
