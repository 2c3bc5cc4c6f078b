"""Small networks on which a scheme can keep every limit, and still be of no use."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from in_process import small_front
from plain_epanet import DAY, run
from support import SCHEMES

from paretoflow._interface.main import main


def store_of(name, folder):
    small_front(SCHEMES / f"{name}.inp", folder / "store")
    return str(folder / "store")


def page_of(store, folder, *flags):
    assert main(["report", store, f"--out={folder / 'report.html'}", *flags]) == 0
    return html.unescape((folder / "report.html").read_text("utf-8"))


def test_where_a_junction_is_short_at_the_peak_it_is_named(tmp_path, capsys):
    assert main(["pick", store_of("short-at-peak", tmp_path), "--simplify"]) == 2
    said = capsys.readouterr().err
    assert all(word in said for word in ("junction J5", "7:00", "junction_min_pressure"))


def test_an_inlet_that_need_not_open_is_closed_and_the_single_feed_is_told(tmp_path):
    store = store_of("two-inlets", tmp_path)
    assert main(["pick", store, "--simplify", f"--out={tmp_path}"]) == 0
    [row] = pd.read_csv(tmp_path / "front.csv", keep_default_na=False).itertuples()
    assert (row.valves, row.closed, row.azp_m) == ("", "inW", pytest.approx(48.976, abs=1e-3))
    assert "on a single feed" in page_of(store, tmp_path)


def test_an_existing_prv_is_set_anew_before_a_new_one_is_bought(tmp_path):
    store = store_of("existing-prv", tmp_path)
    page = page_of(store, tmp_path, f"--config={SCHEMES / 'costs.toml'}")
    assert "fixed outlet at 27 m" in page
    assert re.search(r"AZP \(m\)</td><td.*?</td><td[^>]*>29.0</td>", page)
    assert main(["pick", store, "--simplify", f"--out={tmp_path / 'a'}"]) == 0
    assert pd.read_csv(tmp_path / "a" / "front.csv")["valves"].tolist() == ["Old+"]
    assert main(["pick", store, "--simplify", "--no-retune", f"--out={tmp_path / 'b'}"]) == 0
    assert "Old+" not in pd.read_csv(tmp_path / "b" / "front.csv")["valves"].item()


def test_the_gain_that_is_shown_is_that_of_days_that_can_repeat(tmp_path):
    result = small_front(network := SCHEMES / "storage-energy.inp", tmp_path / "store")
    scheme = result.simplify()
    scheme.export(tmp_path)
    dataset = result.dataset()
    junctions = dataset["junction"].to_numpy().tolist()
    runs = (
        run(path.read_text(), junctions, days=28) for path in (network, tmp_path / "design.inp")
    )
    before, after = (own.mean(own.pressure, since=14 * DAY) for own in runs)
    lasting = np.average(before - after, weights=dataset["junction_weight"])
    assert result.baseline["azp_m"] - scheme.azp_m > lasting + 1
    assert f"can repeat, AZP falls by {lasting:.1f} m" in " ".join(repr(scheme).split())
