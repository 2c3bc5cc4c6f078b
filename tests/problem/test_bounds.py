"""Values that would hang a run or overflow a sum are refused at once."""

import pytest
from support import CLEAN

import paretoflow
from paretoflow._interface.main import main
from paretoflow._problem.prices import COSTS
from paretoflow._problem.validation import validate

PRICES = dict.fromkeys(("prv", "upkeep", "water", "burst", "bursts_per_year"), 1)
PRICES |= {"years": 200, "discount_rate": 0}
AMOUNTS = [key for key in COSTS if key not in ("currency", "years", "discount_rate", "uncertainty")]
AMOUNTS = [key for key in AMOUNTS if key not in ("burst_factor", "burst_floor")]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--valves 1 --methods nnc --points 100000", "from 2 to 10000"),
        ("--steps 2016 --step 365d", "after 735,840 days; the limit is 366"),
        ("--start 366d", "after 367 days; the limit is 366"),
        ("--step 61", "stop every 1 s"),
        ("--night-start 25:00", "24-hour clock"),
        ("--night-start 6:00", "both 6:00, which leaves no night"),
        ("--night-start 24:00 --night-end 0:00", "leaves no night"),
    ],
)
def test_a_run_is_refused(flags, words, tmp_path, capsys):
    assert main(["run", str(CLEAN), f"--out={tmp_path / 's'}", *flags.split()]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("text", "hours"), [("12 AM", 0), ("12:30 pm", 12.5), ("11:00:00 PM", 23), ("24:00", 24)]
)
def test_times_of_day(text, hours):
    assert validate({"night_start": text})[0].night_start == 3600 * hours


@pytest.mark.parametrize("key", AMOUNTS)
def test_a_price_that_would_overflow_is_refused(key, quick_store):
    with pytest.raises(paretoflow.InputError, match=rf"For {key}: Give a number from 0 to 1e\+15"):
        paretoflow.load(quick_store, costs=PRICES | {key: 1e308})


def test_the_greatest_prices_give_a_report(quick_store, tmp_path):
    result = paretoflow.load(quick_store, costs=PRICES | dict.fromkeys(AMOUNTS, 1e15))
    assert result.value()["npv"].abs().max() < float("inf")
    assert result.report(tmp_path / "r.html", simplify=False).exists()
