"""Writes designs and their tables to a folder."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from paretoflow._errors import InputError
from paretoflow._network.controls import CONTROLS
from paretoflow._network.model import Network, halfway, valve_course
from paretoflow._problem.options import parse_option
from paretoflow._report import duty, money, tables, zone_tables
from paretoflow._report.outputs import ASIDE, PICKED_DESIGN, SHARED, Content, OutputFolder
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.tables import before_and_after
from paretoflow._store.paths import local_output
from paretoflow._store.snapshot import Snapshot

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DESIGNS = "designs/point_[0-9][0-9][0-9][0-9][0-9].inp"
_PRESSURE_DECIMALS = 3  # EPANET's heads are no more exact than a millimetre

_WITH_TABLES = [own for own in CONTROLS.values() if own.table]
_Files = dict[str, Content | None]  # by name; None where these designs have no such file


def check_pick(
    snapshot: Snapshot, folder: Path, inputs: Iterable[Path] = (), tables: Iterable[str] = ()
) -> None:
    """Before any work, refuses a folder in which a pick would write over the user's files.

    `tables` are those of `SHARED` that the scheme has, even if no design of the store can.
    """
    is_drawn = bool(snapshot.network.inp.coordinates)
    _check_pick(OutputFolder(folder, inputs), [*_likely_tables(snapshot), *tables], is_drawn)


def check_any_pick(folder: Path, inputs: Iterable[Path]) -> None:
    """`check_pick` for a study that is yet to run, and so may have any file."""
    _check_pick(OutputFolder(folder, inputs), SHARED, is_drawn=True)


def _check_pick(place: OutputFolder, tables: Iterable[str], is_drawn: bool) -> None:
    home = _home_of_pick(place)
    sheets = place.present("valve_[1-9].html") + place.present("valve_[1-9][0-9].html")
    own = [PICKED_DESIGN, "duty.csv", "pressures.csv", "zones.csv", "failures.csv", *sheets]
    own += ["pressures.geojson"] * is_drawn
    at_home = [home + name for name in (PICKED_DESIGN, *tables)]
    place.check([*own, *at_home], [*_outdated_by_pick(place), *(home + name for name in SHARED)])


def check_export(snapshot: Snapshot, folder: Path) -> None:
    """Before any work, refuses a folder in which an export would write over the user's files."""
    place = OutputFolder(folder)
    place.check([*_likely_tables(snapshot), *place.present(_DESIGNS), *_put_aside(place)], SHARED)


def _likely_tables(snapshot: Snapshot) -> list[str]:
    """Those of `SHARED` that a design for this store's question can have."""
    is_possible = {
        **{own.table: own.name in snapshot.config["control"].split(",") for own in _WITH_TABLES},
        "closures.csv": snapshot.config["closures"] or snapshot.is_buildable,
        "duty.csv": snapshot.is_buildable,
        "valves.geojson": snapshot.network.inp.coordinates,
    }
    return [name for name in SHARED if is_possible.get(name, True)]


def export_one(
    scheme: AppraisedScheme,
    folder: Path,
    crs: str | int | None = None,
    sheets: Sequence[str] = (),
    inputs: Iterable[Path] = (),
) -> Path:
    """Returns the scheme's front.csv, which is in a subfolder if `folder` has another already.

    `sheets` are the valves' pages, and `inputs` the files that the scheme was read from.
    """
    snapshot = scheme.snapshot
    point = scheme.point
    place = OutputFolder(local_output(folder), inputs)
    system = _coordinate_system(snapshot, crs)
    front = _front_table(snapshot, snapshot.rows([point]).assign(inp=PICKED_DESIGN))
    design = _design_file(snapshot, point)
    duties = as_csv(_duty_table(snapshot, point))
    changes = _rounded(before_and_after(snapshot, point))
    files: _Files = dict.fromkeys(_outdated_by_pick(place))
    files |= {
        PICKED_DESIGN: design,
        "pressures.csv": as_csv(changes),
        "zones.csv": as_csv(_rounded(zone_tables.zones(snapshot, point))),
        "failures.csv": as_csv(_rounded(zone_tables.failure_table(snapshot, point))),
        "pressures.geojson": _layer(junction_features(snapshot.network, changes, system)),
    }
    if not snapshot.is_buildable:  # an export of its store has no duty.csv to keep
        files["duty.csv"] = duties
    # Sheets are numbered, since an ID need not be a valid file name.
    files |= {f"valve_{k}.html": sheet.encode() for k, sheet in enumerate(sheets, 1)}
    home = _home_of_pick(place)
    at_home = {PICKED_DESIGN: design, **_tables(snapshot, front, system), "duty.csv": duties}
    place.write(files | {home + name: content for name, content in at_home.items()}, "pick")
    if f"{ASIDE}/front.csv" in files:
        with suppress(OSError):  # it is still in use, or the user has files of their own in it
            (place.path / ASIDE).rmdir()
    return place.path / home / "front.csv"


def export(
    snapshot: Snapshot,
    folder: Path,
    crs: str | int | None = None,
    *,
    points: Sequence[int] | None = None,
    columns: Mapping[str, Sequence[object]] | None = None,
) -> Path:
    """The fronts, or else these points. Each of `columns` has a cell for each row of front.csv."""
    place = OutputFolder(local_output(folder))
    check_export(snapshot, place.path)
    rows = snapshot.front if points is None else snapshot.rows(points)
    names = {point: f"designs/point_{point:05}.inp" for point in rows["point"].tolist()}
    front = _front_table(snapshot, rows.assign(inp=rows["point"].map(names)))
    files: _Files = dict.fromkeys(() if points is None else place.present(_DESIGNS))
    files |= _put_aside(place)
    files |= {name: partial(_design_file, snapshot, point) for point, name in names.items()}
    files |= _tables(snapshot, front.assign(**columns or {}), _coordinate_system(snapshot, crs))
    if not snapshot.is_buildable and place.present(PICKED_DESIGN):
        del files["duty.csv"]  # it is that design's
    place.write(files, "export")
    return place.path / "front.csv"


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Adding zero turns -0 into 0."""
    figures = table.select_dtypes(float).round(_PRESSURE_DECIMALS) + 0.0
    return table.assign(**figures)


def _home_of_pick(place: OutputFolder) -> str:
    """What comes before the names of its tables: a subfolder, if another front.csv is there."""
    is_taken = place.present("front.csv") and not place.holds_a_pick()
    return f"{ASIDE}/" if is_taken else ""


def _outdated_by_pick(place: OutputFolder) -> list[str]:
    aside = (PICKED_DESIGN, *SHARED) if place.holds_a_pick(f"{ASIDE}/") else ()
    return [*place.present("valve_*.html"), *(f"{ASIDE}/{name}" for name in aside)]


def _put_aside(place: OutputFolder) -> _Files:
    """Copies of an earlier pick's files, whose names an export is about to take."""
    names = (PICKED_DESIGN, *SHARED) if place.holds_a_pick() else ()
    return {
        f"{ASIDE}/{name}": (place.path / name).read_bytes for name in names if place.is_ours(name)
    }


def _coordinate_system(snapshot: Snapshot, crs: str | int | None) -> str | None:
    crs = snapshot.config.get("crs") if crs is None else crs
    return str(parse_option("crs", crs)) if crs else None


def _front_table(snapshot: Snapshot, rows: pd.DataFrame) -> pd.DataFrame:
    """Columns stand in the order in which they were added, for programs that count them."""
    margins = snapshot.points[["margin_m", "margin_junction", "margin_time", "margin_load"]]
    closed = ["n_closed", "closed"]
    of_schemes = [name for name in rows if name.startswith("unseen_") or name == "n_prvs"]
    table = rows.drop(columns=[*closed, *of_schemes, "control"], errors="ignore").join(
        margins, on="point"
    )
    table = table.assign(proven=snapshot.proof).join(rows[closed])
    last = pd.DataFrame(index=table.index)
    if snapshot.config["costs"]:
        values = money.values(snapshot, table["point"].tolist()).drop(columns="point")
        first_new = values.columns.get_loc("npv_low")
        table = table.join(values.iloc[:, :first_new])
        last = values.iloc[:, first_new:]
    table["margin_clock_time"] = [tables.margin_clock_time(snapshot, p) for p in table["point"]]
    table["not_tried"] = ", ".join(snapshot.untried)
    table = table.join(last)
    table["control"] = [snapshot.design(point).control(snapshot.horizon) for point in rows["point"]]
    return table.join(rows[[name for name in of_schemes if name not in table]])


def _duty_table(snapshot: Snapshot, point: int) -> pd.DataFrame:
    table = duty.duty(snapshot, point)
    return table.assign(warnings=table["warnings"].map(" ".join))


def _tables(snapshot: Snapshot, front: pd.DataFrame, crs: str | None) -> _Files:
    """The files of `SHARED`. front.csv comes last, so that it lists nothing that is unwritten."""
    points = list(dict.fromkeys(front["point"].tolist()))
    by_point = {
        "settings.csv": [tables.schedule(snapshot, point) for point in points],
        **{
            own.table: [tables.control_table(snapshot, point, own) for point in points]
            for own in _WITH_TABLES
        },
        # An ideal valve's duty takes runs of its own, which only a picked design is worth.
        "duty.csv": [_duty_table(snapshot, point) for point in points if snapshot.is_buildable],
        "closures.csv": [
            pd.DataFrame({"point": point, **row} for row in tables.closures(snapshot, point))
            for point in points
        ],
    }
    files: _Files = {}
    for name, parts in by_point.items():
        # Programs read settings.csv unasked, so a scheme of closures alone has its header.
        filled = [part for part in parts if len(part)] or parts[: name == "settings.csv"]
        files[name] = as_csv(pd.concat(filled)) if filled else None
    files["valves.geojson"] = _layer(valve_features(snapshot, points, crs))
    return files | {"front.csv": as_csv(front)}


def _design_file(snapshot: Snapshot, point: int) -> bytes:
    inp = snapshot.design_file(point)
    # A load's name is the user's text: it must stay in the remark, within EPANET's line length.
    proof = f"paretoflow {snapshot.title(point)}, proven in EPANET 2.3 {snapshot.proof}."
    proof += tables.untried_text(snapshot)
    lines = textwrap.wrap(" ".join(proof.split()), 200)
    remark = "".join(f"; {line}\n" for line in lines)
    remark = remark.encode(inp.encoding, "replace").decode(inp.encoding)
    return replace(inp, text=remark + inp.text).to_bytes()


def as_csv(table: pd.DataFrame) -> bytes:
    """An apostrophe in front keeps a spreadsheet from running a user's ID as a formula."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    text: str = table.map(as_text).to_csv(index=False, float_format="%.9g", lineterminator="\n")
    # Excel needs a byte-order mark to see UTF-8. Other readers trip on it, so ASCII has none.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _layer(features: list[dict[str, object]]) -> bytes | None:
    if not features:
        return None
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


# Valves and junctions as GeoJSON.


def valve_features(
    snapshot: Snapshot, points: list[int], crs: str | None
) -> list[dict[str, object]]:
    """Each valve and closure half way along its pipe: in WGS84 if `crs` is known, else as drawn."""
    located = []
    for point in points:
        design = snapshot.design(point)
        closures = [{"type": "closure", **row} for row in tables.closures(snapshot, point)]
        rows: list[Mapping[str, object]] = [*tables.valves(snapshot, point), *closures]
        located += [
            (halfway(course), {"point": point, **row})
            for site, row in zip(design.placement, rows, strict=True)
            if (course := valve_course(snapshot.network, site)) is not None
        ]
    return _features(located, crs, "valve")


def junction_features(
    network: Network, table: pd.DataFrame, crs: str | None
) -> list[dict[str, object]]:
    """The rows of a table by junction, for those that have coordinates. NaN becomes null."""
    places = network.inp.coordinates
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    located = [
        (np.array(places[row["junction"]]), row) for row in rows if row["junction"] in places
    ]
    return _features(located, crs, "junction")


def _features(
    located: Sequence[tuple[np.ndarray, Mapping[str, object]]], crs: str | None, what: str
) -> list[dict[str, object]]:
    places = np.array([place for place, _ in located])
    if crs and located:
        places = _in_wgs84(places, crs, what)
    return [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": place},
            "properties": properties,
        }
        for place, (_, properties) in zip(places.tolist(), located, strict=True)
    ]


def _in_wgs84(places: np.ndarray, crs: str, what: str) -> np.ndarray:
    import pyproj  # optional; parsing the option has shown that it is there

    transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    degrees = np.array(list(transformer.itransform(places.tolist())))
    if not (on_earth := (np.abs(degrees) <= (180, 90)).all(axis=1)).all():
        x, y = places[on_earth.argmin()]
        raise InputError(
            f"crs = {crs!r:.80} puts the {what} at ({x:.10g}, {y:.10g}) nowhere on Earth. Name the "
            "system that [COORDINATES] is in."
        )
    return degrees.round(8)
