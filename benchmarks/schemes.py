"""Simplified schemes, runners-up and build orders, read from the files that the commands write."""

import numpy as np

from benchmarks.bench import Answer, Bench, Run, table
from benchmarks.coverage import AS_WRITTEN

_HEADER = "network | the knee's settings | controls chosen | AZP gain kept | PV: today, knee, simplified (m²) | least drop (m) | unseen days of 100 that hold, as stated | CPU (s) | holds"
_SIMPLIFIED = "jowitt_xu pescara_24h modena_24h exning uk_style us_style ctown van_zyl Net1"


def simplified(bench: Bench) -> str:
    runs = {name: bench.run(name, **AS_WRITTEN) for name in _SIMPLIFIED.split()}
    return table(_HEADER, [_row(bench, name, run) for name, run in runs.items()])


def _row(bench: Bench, name: str, run: Run) -> list[object]:
    result = run.result
    knee = result.front.set_index("point").loc[point := result.pick()]
    settings = result.schedule(point).round(2).groupby("valve")["setting_m"].nunique().sum()
    answer = bench.ask(run, "pick", "--simplify")
    if not answer.folder.exists():
        return [name, settings, "no such scheme helps", "", "", "", "", f"{answer.cpu:.0f}", ""]
    [own] = answer.table("front").to_dict("records")
    today = result.baseline
    kept = (today["azp_m"] - own["azp_m"]) / (today["azp_m"] - knee["azp_m"])
    drop = answer.table("duty")["least_drop_without_fire_m"].min()
    return [
        *(name, settings, answer.works, f"{kept:.0%}"),
        "; ".join(f"{figures['pv_m2']:,.0f}" for figures in (today, knee, own)),
        "-" if np.isnan(drop) else f"{drop:.1f}",
        f"{100 * own['unseen_share']:.0f}",
        f"{answer.cpu:.0f}",
        _held(bench, run, answer),
    ]


def _held(bench: Bench, run: Run, answer: Answer) -> str:
    return bench.verdict(run, answer.folder, "--days", "7")[-1].partition(" designs")[0]


def questions(bench: Bench) -> str:
    """Of the design of least AZP. On Modena, each valve's pipe is also forbidden in a new run."""
    rows = []
    compared = []
    for name, valves in (("modena_24h", 2), ("modena_24h", 3), ("ltown", 2)):
        options = AS_WRITTEN | {"valves": valves}
        run = bench.run(name, **options)
        point = f"--point={run.result.front.sort_values('azp_m')['point'].iloc[0]}"
        others, stages = (
            bench.ask(run, command, point) for command in ("runners-up", "build-order")
        )
        held = [_held(bench, run, answer) for answer in (others, stages)]
        order = ", ".join(f"{azp:.2f}" for azp in stages.table("front")["azp_m"])
        cpu = [f"{own.cpu:.0f}" for own in (run, others, stages)]
        rows.append([name, valves, *held, order, ", ".join(cpu)])
        for site, own in others.table("front").groupby("replaces") if name != "ltown" else ():
            anew = bench.run(name, **options, forbidden_pipes=site[:-1]).result.front
            best = anew.sort_values("azp_m").iloc[0]
            first = own.iloc[0]
            found = [f"{row['azp_m']:.3f} ({row['valves']})" for row in (first, best)]
            compared.append([valves, site, *found, f"{first['azp_m'] - best['azp_m']:+.3f}"])
    return "\n\n".join(
        [
            table(
                "network | valves | runners-up that hold | stages that hold | AZP by stage (m) | CPU (s): run, runners-up, build order",
                rows,
            ),
            table(
                "valves on Modena | valve | AZP of its first runner-up (m) | of a new run that forbids its pipe | difference",
                compared,
            ),
        ]
    )
