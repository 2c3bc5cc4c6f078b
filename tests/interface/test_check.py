"""What `check` prints."""

from paretoflow._interface.main import main


def test_check_names_critical_and_low_junctions(capsys):
    assert main(["check", "case-study", "--min-pressure", "31"]) == 0
    printed = capsys.readouterr().out
    assert "AZP 38.755 m, PV 435.00" in printed
    assert "Below minimum:  13 (30.66 m" in printed
    assert "Critical:       14 (33.93 m" in printed
