"""Buildable fronts, and the schemes that they recommend, on days that `field.py` draws."""

import re
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from benchmarks.bench import Answer, Bench, Run, table
from benchmarks.coverage import AS_WRITTEN

_OVER_3000_JUNCTIONS = {"bwsnet"}
_PASSED = r"(\d+ of \d+) schemes pass, least AZP (\S+) m, least PV (\S+) m2"
_ONE = r"AZP (\S+) m, PV (\S+) m2, holds on (\d+) of"


def unseen(bench: Bench) -> str:
    rows = []
    for wanted in pd.read_csv(bench.data / "reference" / "unseen.csv").to_dict("records"):
        options = {"valves": wanted["valves"], "min_pressure": wanted["min_pressure_m"]}
        run = bench.run(wanted["network"], buildable=True, methods="nnc", points=6, **options)
        held = bench.held(run, "--days", "7")
        lines = bench.in_the_field(run, run.export, "--sample", "8")
        passed, azp, pv = re.findall(_PASSED, lines[-1])[0]
        days = [int(own[2]) for line in lines for own in re.findall(_ONE, line)]
        reached = f"{azp} ({wanted['azp_m']})", f"{int(pv):,} ({wanted['pv_m2']:,})"
        checks = held, passed, f"{min(days)} to {max(days)}"
        rows.append([wanted["network"], wanted["valves"], *reached, *checks, f"{run.cpu:.0f}"])
    return table(
        "network | valves | least AZP (reference), m | least PV (reference), m² | hold for a week | pass in the field | days of 100 that hold | CPU (s)",
        rows,
    )


def recommended(bench: Bench) -> str:
    names = {path.stem for path in bench.data.glob("networks/*.inp")} - _OVER_3000_JUNCTIONS
    studies = []
    for name in sorted(names):
        run = bench.run(name, **AS_WRITTEN, buildable=True)
        studies.append((name, run, bench.run(name, **AS_WRITTEN), bench.ask(run, "pick")))
    with ThreadPoolExecutor(2) as pool:
        checks = list(pool.map(lambda own: _checks(bench, own[1], own[3]), studies))
    rows = []
    for (name, run, plain, answer), checked in zip(studies, checks, strict=True):
        ideal = plain.result.front[["azp_m", "pv_m2"]].min()
        today = run.result.baseline
        own = answer.table("front").iloc[0] if checked else dict.fromkeys(today, float("nan"))
        azp = "; ".join(f"{figures['azp_m']:.2f}" for figures in (today, own, ideal))
        pv = "; ".join(f"{figures['pv_m2']:,.0f}" for figures in (today, own, ideal))
        scheme = answer.works if checked else "none helps"
        rows.append([name, scheme, azp, pv, *(checked or ["", "", ""]), f"{run.cpu:.0f}"])
    return table(
        "network | the recommended scheme | AZP (m): today, the scheme, the plain front's least | PV (m²): likewise | holds for a week | passes in the field | days of 100 that hold: stated, in the field | CPU (s)",
        rows,
    ).replace("nan", "-")


def _checks(bench: Bench, run: Run, answer: Answer) -> list[str]:
    if not answer.folder.exists():
        return []
    held = bench.verdict(run, answer.folder, "--days", "7")[-1].startswith("1 of 1")
    lines = bench.in_the_field(run, answer.folder)
    days = [own[2] for line in lines for own in re.findall(_ONE, line)] or ["-"]
    stated = 100 * answer.table("front")["unseen_share"][0]
    verdicts = ("yes" if own else "NO" for own in (held, lines[-1].startswith("1 of 1")))
    return [*verdicts, f"{stated:.0f}, {days[0]}"]
