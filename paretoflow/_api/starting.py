"""Finds where a run starts from: the store named by `start_from`, or what its own store took."""

from dataclasses import replace
from pathlib import Path

from paretoflow._api.inputs import tell
from paretoflow._errors import InputError
from paretoflow._plan.seeding import origin_of
from paretoflow._steady.models import Models
from paretoflow._store.location import Location
from paretoflow._store.paths import without_credentials
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.writer import stored_origin


def check_start(start_from: str, out: str | Path) -> None:
    """Refuses a store that cannot be started from, unless `out` has no more need of it."""
    old = Location(start_from)
    new = Location(out)
    if old.contains(new) and old.has("zarr.json"):
        raise InputError(
            f"--out {out} would write into --from {start_from}, which is never changed. Give "
            "another --out, or leave --from out to resume that store."
        )
    if not (new.has("zarr.json") or old.has("zarr.json") or old.has("status/zarr.json")):
        raise InputError(
            f"--from {start_from}: there is no store there. Name the --out of an earlier run, or "
            "leave --from out."
        )


def with_origin(models: Models, out: str | Path, start_from: str | None) -> Models:
    """A store that has begun keeps its own start, so that its plan stays the same."""
    study = models.study
    if start_from:
        check_start(start_from, out)
        if study.config.exhaustive or study.config.formulation == "paper":
            option = "exhaustive" if study.config.exhaustive else "formulation = paper"
            raise InputError(f"{option} has no search that --from could start. Leave one out.")
    location = Location(out)
    if location.has("zarr.json"):
        origin = stored_origin(location.attributes())
        if start_from and not (origin and origin.store == without_credentials(start_from)):
            begun = f"from {origin.store}" if origin else "without --from"
            tell(f"{out} was begun {begun} and goes on so. To use {start_from}, give a new --out.")
    elif start_from:
        origin = origin_of(Snapshot(start_from), without_credentials(start_from), models.whole)
        for note in origin.notes:
            tell(note)
    else:
        origin = None
    if origin is None:
        return models
    return Models(
        replace(study, origin=origin, notes=(*origin.notes, *study.notes)), models.topology
    )
