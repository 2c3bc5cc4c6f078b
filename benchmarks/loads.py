"""What a margin on demand costs, in pressure and in time."""

from benchmarks.bench import Bench, table

FACTORS = "0.8,1.2"


def loads(bench: Bench) -> str:
    rows = []
    for name in ("pescara_24h", "modena_24h"):
        plain, loaded = (
            bench.run(name, valves=3, min_pressure=20, **more)
            for more in ({}, {"demand_factors": FACTORS})
        )
        for label, run in (("none", plain), (FACTORS, loaded)):
            front = run.result.front
            ends = f"{front['azp_m'].min():.2f}", f"{front['pv_m2'].min():,.0f}"
            held = bench.held(run, "--demand-factors", FACTORS)
            rows.append([name, label, *ends, f"{run.cpu:.0f}", f"{run.cpu / plain.cpu:.2f}", held])
    header = "network | demand factors | least AZP (m) | least PV (m²) | CPU (s) | over none | designs that hold under both factors"
    return table(header, rows)
