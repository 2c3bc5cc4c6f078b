"""The layers import one way, and the manual is true."""

import ast
import graphlib
import re
import runpy
import shlex
import shutil

import pytest
from support import CLEAN, ROOT

import paretoflow
from paretoflow._interface.main import main
from paretoflow._problem.config_file import resolve_input
from paretoflow._problem.options import OPTIONS
from paretoflow._problem.prices import COSTS, VALVE_RULES
from paretoflow._problem.validation import validate

PACKAGES = re.findall(r"^\| `(_\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
LAYERS = ["_errors", "_text", *PACKAGES]
HOMES = {
    "dask": "_cluster",
    "distributed": "_cluster",
    "cyipopt": "_settings/ipopt.py",
    "epanet": "_network/toolkit.py",
    "zarr": "_store",
}


def imports(node):
    """Those that run: one made for type checking alone ties nothing together."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def manual(page):
    return (ROOT / "docs" / f"{page}.md").read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", manual(page), re.DOTALL)


def test_imports_run_one_way():
    for path in (ROOT / "paretoflow").rglob("[a-z_][a-z]*.py"):
        name = path.relative_to(ROOT / "paretoflow").as_posix()
        layer = name.partition("/")[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        for module in imports(ast.parse(path.read_text("utf-8"))):
            package, *parts = module.split(".")
            if package == "paretoflow":
                assert (parts or ["_interface"])[0] in allowed, f"{name} imports {module}"
            assert name.startswith(HOMES.get(package, "")), f"{name} imports {module}"


def test_no_files_import_each_other():
    """An import within a function counts too, although Python would let it pass."""
    needs = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): set(
            imports(ast.parse(path.read_text("utf-8")))
        )
        for path in (ROOT / "paretoflow").rglob("*.py")
    }
    graphlib.TopologicalSorter(needs).prepare()


def test_the_tests_mirror_the_packages():
    folders = {f"_{path.parent.name}" for path in (ROOT / "tests").glob("*/test_*.py")}
    packages = {path.parent.name for path in (ROOT / "paretoflow").glob("*/__init__.py")}
    assert folders == packages == set(PACKAGES)


def test_the_public_api_is_what_the_manual_describes():
    described = set(re.findall(r"`(\w+)[(`]", manual("python")))
    names = [*dir(paretoflow.Result), *dir(paretoflow.Scheme)]
    members = {name for name in names if not name.startswith("_")}
    assert members | set(paretoflow.__all__) <= described
    assert all(getattr(paretoflow, name) for name in paretoflow.__all__)
    assert not list((ROOT / "paretoflow").glob("[a-z]*.py"))


def test_the_reference_is_made_from_the_options():
    page = manual("configuration")
    renewed = runpy.run_path(ROOT / "docs/reference.py")["renewed"]
    assert renewed(page) == page, "run python docs/reference.py"
    listed = set(re.findall(r"(?m)^\| `(\w+)` \|", page))
    assert listed - set(VALVE_RULES) == set(OPTIONS)
    assert set(VALVE_RULES) <= set(re.findall(r"`(\w+)`", page))


def test_the_manual_lists_every_array_and_column(quick_store, tmp_path):
    result = paretoflow.load(quick_store)
    dataset = result.dataset()
    assert {*dataset.variables, *dataset.attrs} <= set(re.findall(r"`(\w+)`", manual("store")))
    result.export(tmp_path)
    headers = ",".join(
        (tmp_path / f"{name}.csv").read_text().splitlines()[0] for name in ("front", "settings")
    )
    headers += "," + ",".join(result.curves(result.pick()))
    assert set(headers.split(",")) <= set(re.findall(r"`(\w+)`", manual("commands")))


def test_the_manual_lists_all_of_a_scheme(quick_store):
    prices = dict.fromkeys(("prv", "upkeep", "water", "discount_rate"), 0.1) | {"years": 1}
    result = paretoflow.load(quick_store, costs=prices)
    effects = result.side_effects(result.pick())
    assert {*result.value(), *COSTS} <= set(re.findall(r"`(\w+)`", manual("money")))
    columns = {*result.zones(result.pick()), *result.failures(result.pick())}
    columns |= {*result.duty(result.pick()), *effects, *effects["after"]}
    assert columns <= set(re.findall(r"`(\w+)`", manual("report")))


def anchors(page):
    """As GitHub makes them of headings."""
    prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_and_their_anchors_lead_somewhere():
    links = [
        (page, *link)
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
        for link in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    ]
    assert any(anchor for _, _, anchor in links)
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name} links to {name}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"


def test_the_source_names_only_pages_that_exist():
    files = [*(ROOT / "paretoflow").rglob("*.py"), *(ROOT / "deploy").iterdir()]
    text = "".join(path.read_text("utf-8") for path in files if path.is_file())
    assert all((ROOT / page).exists() for page in re.findall(r"docs/\w+\.md", text))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").iterdir()), ids=lambda path: path.name)
def test_shipped_configurations_are_valid(path):
    network, options = resolve_input(path)
    assert network.is_file()
    assert validate(options)[0].min_pressure in (25, 30)


@pytest.mark.long
def test_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CLEAN, "town.inp")
    (tmp_path / "prices.toml").write_text(blocks("tutorial", "toml")[0], "utf-8")
    (tmp_path / "town.toml").write_text(blocks("tutorial", "toml")[1])
    lines = "".join(blocks("tutorial", "sh")).splitlines()
    assert lines[0] == "paretoflow design town.inp --min-pressure 20"
    for line in lines:
        assert main(shlex.split(line)[1:]) == 0, line
    printed = " ".join(capsys.readouterr().out.split())
    priced, with_fires, _ = re.findall(r"net present value is ([\d,]+)", printed)
    for folder, value in (("town_design", priced), ("with_fires", with_fires)):
        page = (tmp_path / folder / "report.html").read_text("utf-8")
        assert f"<b>{value} EUR</b><span>net present value" in page
        assert "leakage is taken to be 15%" in page
    assert "one fire at a time" in page
    assert paretoflow.check("one_valve/design.inp")["valves"]["PRV"] == 1
    for path in re.findall(r"`(\w+/[\w.]+)`", manual("tutorial")):
        assert (tmp_path / path).exists()


def test_python_examples(tmp_path, monkeypatch, without_cluster):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("python", "python")), names)
    assert names["model"].num_valves == 1
    assert names["result"].front["high_pressure"].min() < names["result"].baseline["high_pressure"]
