"""Optimises a random network, and holds all that is claimed for its designs against plain EPANET.

`python tests/random_trials.py FIRST LAST` tries those seeds, and prints a line for each.
"""

import csv
import math
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
import plain_epanet
import pytest
from as_written import assert_in_service
from in_process import one_design, whole_front
from random_networks import Drawn
from support import written

import paretoflow

COSTS = {"prv": 1, "closure": 1, "upkeep": 0, "water": 1, "energy": 1}
COSTS |= {"years": 1, "discount_rate": 0}
SMALL = {"methods": ["nnc"], "points": 2, "effort": 0.1, "skip": ["refine"]}
SLACK = 0.05  # m
FINER = 300  # s
LONG_RUN, WARM_UP = 98, 14  # days
WHOLE_EVERY = 20  # the other seeds skip the placement search, which takes most of the time


class Trial:
    def __init__(self, drawn, folder, solve):
        self.text, self.options, self.folder = drawn.text, drawn.options, folder
        self.steps = range(0, plain_epanet.DAY, self.options.get("step", 3600))
        self.has_tank, self.has_timers = "[TANKS]" in self.text, "timers" in drawn.features
        path = written(folder, self.text)
        self.result = solve(path, folder / "store", **SMALL | self.options, costs=COSTS)
        dataset = self.result.dataset()
        self.junctions = dataset["junction"].to_numpy().tolist()
        self.weight = dataset["junction_weight"].to_numpy()
        self.zone = dataset["zone"].to_numpy()
        self.config = dataset.attrs["config"]
        self.service_days = dataset.attrs["service_until"] / plain_epanet.DAY
        self.nodes = self.junctions + ["T"] * self.has_tank
        self._today = {}
        # An export stops at each step, and today is run likewise.
        self.text = plain_epanet.stopping_every(self.steps.step, self.text)
        with plain_epanet.opened(self.text) as plain:
            step, start = plain.gettimeparam(3), plain.gettimeparam(4)
        self.stops = math.gcd(self.steps.step, *((step, start) if start else ()))

    def today(self, function, *arguments, **keywords):
        key = function, arguments, tuple(keywords.items())
        if key not in self._today:
            self._today[key] = function(self.text, self.nodes, *arguments, **keywords)
        return self._today[key]

    def check(self):
        """Returns how many designs were checked, and how many of those had yearly figures."""
        rows = list(csv.DictReader(self.result.export(self.folder).open()))
        compared = 0
        for row in rows:
            text, knots = (
                (self.folder / row["inp"]).read_text(),
                self.result.curves(int(row["point"])),
            )
            curves = {v: k[["flow_lps", "setting_m"]].to_numpy() for v, k in knots.groupby("valve")}
            self._check_file(row, text)
            if not self.has_tank:
                self._check_finer_step(text, curves, FINER)
            if self.stops < self.steps.step:
                self._check_finer_step(text, curves, self.stops, self.service_days or None)
            for followed in (None, curves) if curves else (None,):
                self._check_service(text, followed)
            for factor in (1, *self.options.get("demand_factors", ())):
                self._check_limits(plain_epanet.run(text, self.nodes, curves, factor), factor)
            for hydrant in self.options.get("hydrants", ()):
                self._check_fire(text, curves, hydrant)
            if row is rows[0] and row["npv"]:
                compared += self._check_figures(row, text, curves)
        return len(rows), compared

    def _check_file(self, row, text):
        """As exported, which for curves is with a schedule."""
        run = plain_epanet.run(text, self.nodes)
        self._check_limits(run, 1)
        pressure = run.at(self.steps)[:, : len(self.junctions)]
        azp = np.average(pressure.mean(axis=0), weights=self.weight)
        assert float(row["azp_m"]) == pytest.approx(azp, abs=0.02), "AZP"
        if most := self.options.get("max_setting_change"):
            for _, own in self.result.schedule(int(row["point"])).groupby("valve"):
                setting = own["setting_m"].fillna(-1e3).to_numpy()
                assert np.abs(setting - np.roll(setting, 1)).max() <= most + 0.02, "setting change"

    def _check_finer_step(self, text, curves, step, days=None):
        today, run = (
            plain_epanet.run(
                plain_epanet.stopping_every(step, own), self.nodes, followed, days=days
            )
            for own, followed in ((self.text, None), (text, curves))
        )
        self._compare(today, run, f"with a step of {step} s")

    def _check_service(self, text, curves):
        """For as long as the store says, or else over the file's own run."""
        days = self.service_days or None
        run = plain_epanet.run(text, self.nodes, curves, days=days)
        self._check_limits(run, 1, days)
        assert_in_service(self.today(plain_epanet.run, factor=1, days=days), run, self.config)

    def _check_limits(self, run, factor, days=None):
        today = self.today(plain_epanet.run, factor=factor, days=days)
        self._compare(today, run, f"under demand times {factor}")

    def _compare(self, today, run, how):
        count = len(self.junctions)
        assert run.times[-1] == today.times[-1], "the run stops"
        floor, lowest = np.minimum(today.at(run.times), 20), today.pressure.min(axis=0)
        if self.has_tank:
            serves = (today.wanted > 0).any(axis=0)
            lowered = np.where(serves, lowest - 0.5, np.minimum(lowest - 0.5, 0))
            floor = np.where(lowest < 20, lowered, 20)
            level, before = run.pressure[:, -1], today.pressure[:, -1]
            assert level.min() >= before.min() - 0.55, "the tank falls"
            if (last_day := run.times[-1] - plain_epanet.DAY) < 2 * plain_epanet.DAY:
                assert level[-1] >= min(before[0], before[-1]) - 0.1, "the tank ends low"
            else:
                usual = today.mean(before, last_day)
                assert run.mean(level, last_day) >= usual - 0.55, "the tank's last day is low"
            shortfall = [r.mean((20 - r.pressure).clip(0, 20)) for r in (today, run)]
            grown = (shortfall[1] - shortfall[0])[:count]
            assert grown.max(where=serves[:count], initial=0) <= 0.5, "the shortfall grows"
        margins = (run.pressure - floor)[:, :count]
        # Between a resting pump and a shut valve, a junction has no true pressure.
        margins = margins[:, [name != "OUT" for name in self.junctions]]
        assert margins.min() >= -SLACK, f"pressure {how}"

    def _check_fire(self, text, curves, hydrant):
        flow = self.options["fire_flow"]
        serves = (self.today(plain_epanet.run, factor=1, days=None).wanted > 0).any(axis=0)
        limited = self.today(plain_epanet.in_fire, hydrant, flow, times=self.steps) >= 14
        limited &= serves | np.equal(self.nodes, hydrant)
        pressure = plain_epanet.in_fire(text, self.nodes, hydrant, flow, curves, self.steps)
        assert pressure.min(where=limited, initial=14) >= 14 - SLACK, f"a fire at {hydrant}"

    def _check_figures(self, row, text, curves):
        """Over so many days, what a tank holds at either end is a trifle."""
        if self.has_timers:  # a plain run cannot repeat them
            return False
        days, since = (LONG_RUN, WARM_UP * 86400) if self.has_tank else (None, 0)
        if self.has_tank and self.result.side_effects(int(row["point"]))["no_repeat_because"]:
            return False
        today, text = (plain_epanet.stopping_every(self.stops, own) for own in (self.text, text))
        before = plain_epanet.run(today, self.nodes, days=days)
        after = plain_epanet.run(text, self.nodes, curves, days=days)
        energy = [8760 * run.mean(run.power, since) for run in (before, after)]
        assert float(row["extra_energy_kwh_per_year"]) == pytest.approx(
            energy[1] - energy[0], abs=0.02 * energy[0] + 1e-6
        ), "energy"
        if "[EMITTERS]" in text:
            leakage = [31_536 * run.mean(run.emitted, since) for run in (before, after)]
        else:
            count = len(self.junctions)
            powers = (
                run.mean(run.pressure[:, :count].clip(0) ** 1.15, since) for run in (before, after)
            )
            law = np.array([power @ self.weight for power in powers])
            consumed = before.mean(before.consumed[:, :count].clip(0) @ self.zone, since)
            leakage = 0.2 * 31_536 * consumed * law / law[0]
        assert float(row["water_saved_m3_per_year"]) == pytest.approx(
            leakage[0] - leakage[1], abs=0.01 * leakage[0]
        ), "water"
        return True


def tried(seed):
    """The counts of `Trial.check`. A network that is refused has no designs."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            trial = Trial(
                Drawn(seed), Path(folder), one_design if seed % WHOLE_EVERY else whole_front
            )
        except paretoflow.InputError:
            return 0, 0
        return trial.check()


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            print(seed, "ok", *tried(seed), flush=True)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(
                seed,
                "FAILED",
                f"{error!r:.150}",
                Path(place.filename).name,
                place.lineno,
                flush=True,
            )
