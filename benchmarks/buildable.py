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
    return table(
        "network | the recommended scheme | AZP (m): today, the scheme, the plain front's least | PV (m²): likewise | holds for a week | passes in the field | days of 100 that hold: stated, in the field | CPU (s)",
        [_recommended_on(bench, name) for name in sorted(names)],
    )


def _recommended_on(bench: Bench, name: str) -> list[str]:
    run = bench.run(name, **AS_WRITTEN, buildable=True)
    ideal = bench.run(name, **AS_WRITTEN).result.front[["azp_m", "pv_m2"]].min()
    answer = bench.ask(run, "pick")
    helps = answer.folder.exists()
    today = run.result.baseline
    own = answer.table("front").iloc[0] if helps else dict.fromkeys(today, float("nan"))
    azp = "; ".join(f"{figures['azp_m']:.2f}" for figures in (today, own, ideal))
    pv = "; ".join(f"{figures['pv_m2']:,.0f}" for figures in (today, own, ideal))
    return [
        name,
        answer.works if helps else "none helps",
        azp.replace("nan", "-"),
        pv.replace("nan", "-"),
        *(_checks(bench, run, answer) if helps else ["", "", ""]),
        f"{run.cpu:.0f}",
    ]


def _checks(bench: Bench, run: Run, answer: Answer) -> list[str]:
    with ThreadPoolExecutor(1) as pool:
        week = pool.submit(bench.verdict, run, answer.folder, "--days", "7")
        lines = bench.in_the_field(run, answer.folder)
    days = [own[2] for line in lines for own in re.findall(_ONE, line)] or ["-"]
    stated = 100 * answer.table("front")["unseen_share"][0]
    verdicts = ("yes" if own[-1].startswith("1 of 1") else "NO" for own in (week.result(), lines))
    return [*verdicts, f"{stated:.0f}, {days[0]}"]
