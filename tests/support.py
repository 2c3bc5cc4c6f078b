"""Networks, and a check of exports that shares no code with paretoflow."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from in_process import whole_front
from wntr.epanet.toolkit import ENepanet

from paretoflow._network.inp import InpFile
from paretoflow._problem.prepare import prepare
from paretoflow._problem.study import placement
from paretoflow._problem.validation import validate
from paretoflow._settings.models import Models

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CLEAN = DATA / "same" / "clean.inp"
SCHEMES = DATA / "schemes"
WNTR_NETWORKS = Path(importlib.util.find_spec("wntr").origin).parent / "library" / "networks"
NASTY_PIPE, NASTY_NODE = "=1+<b>$x$</script>", "@<img/src=x/onerror=alert(1)>"
QUICK = {"min_pressure": 20, "valves": 1, "methods": ["nnc"], "points": 4, "workers": 1}
OWN_RUN = {"service_days": 0, "turnover_share": 0, "delivery_share": 0}  # no rules of service
QUICK_FLAGS = [f"--{k.replace('_', '-')}={v}" for k, v in (QUICK | {"methods": "nnc"}).items()]


def public_network(name):
    path = ROOT.parent / "shared" / "networks" / f"{name}.inp"
    if not path.exists():
        pytest.skip(f"the public network {name} is not at {path}")
    return path


def edited(*replacements, add=""):
    """The text of the clean six-junction network, changed."""
    text = CLEAN.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text.replace("[END]", f"{add}\n[END]")


def written(folder, text, name="network.inp"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def models_of(source, **options):
    inp = InpFile(source) if isinstance(source, str) else InpFile.read(source)
    return Models(prepare(inp, validate({"min_pressure": 20} | options)[0]))


def sites(models, names):
    index = models.study.network.link_index
    return placement((index[n[:-1]] + 1) * (1 if n[-1] == "+" else -1) for n in names.split())


def command(*arguments):
    return [sys.executable, "-m", "paretoflow", *map(str, arguments)]


def cli(*arguments, **keywords):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, **keywords
    )


def epanet22(path, nodes, links=(), steps=24, step=3600):
    """Heads and flows in the file's units, from the EPANET 2.2 library that WNTR ships."""
    with tempfile.TemporaryDirectory() as scratch:
        toolkit = ENepanet(version=2.2)
        toolkit.ENopen(str(path), f"{scratch}/report", f"{scratch}/binary")
        toolkit.ENsettimeparam(0, steps * step)
        toolkit.ENsettimeparam(5, step)
        toolkit.ENopenH()
        toolkit.ENinitH(0)
        heads, flows = [], []
        while True:
            if toolkit.ENrunH() % step == 0:
                heads.append([toolkit.ENgetnodevalue(toolkit.ENgetnodeindex(n), 10) for n in nodes])
                flows.append([toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex(k), 8) for k in links])
            if toolkit.ENnextH() <= 0:
                break
        toolkit.ENcloseH()
        toolkit.ENclose()
    return np.array(heads), np.array(flows)


def run(tmp_path, network=CLEAN, **options):
    result = whole_front(network, tmp_path / "store", **QUICK | {"effort": 0.3} | options)
    assert result.status["failed"] == result.status["pending"] == 0
    return result


def pressures(result):
    return result.dataset()["pressure"].isel(point=result.front["point"].to_numpy())


class FarEnd:
    """Keeps pressure at the last junction near 45 m, and flow in P7 small."""

    name, unit = "far_end", "m²"

    def value(self, state):
        flow = state.flow[:, state.link_ids.index("P7")]
        return ((state.pressure[:, -1] - 45) ** 2).mean() + (flow**2).mean()

    def gradient(self, state):
        by_pressure, by_flow, link = 0 * state.pressure, 0 * state.flow, state.link_ids.index("P7")
        by_pressure[:, -1] = 2 * (state.pressure[:, -1] - 45) / len(by_pressure)
        by_flow[:, link] = 2 * state.flow[:, link] / len(by_flow)
        return by_pressure, by_flow
