"""Settling each source's vertical datum, and finding the grids that move it."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyproj

from pipelines.mosaic.shifted import DatumChange
from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import is_url, without_secrets
from pipelines.sources.context import SourceContext
from pipelines.sources.options import SourceOptions
from terrain_io.geo.vertical import ELLIPSOID, MEAN_SEA_LEVEL, geoid_heights_m, grid_names
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.support.errors import DataError, TerrainError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import beside
from terrain_io.support.wording import counted

PUBLIC_GRIDS = "https://cdn.proj.org"


@dataclass(frozen=True)
class SourceDatums:
    """The vertical datums of a source's files. None is for a datum that nothing states."""

    number: int  # Its place in the recipe, counted from 1.
    options: SourceOptions
    stated: Mapping[str, str]  # What each of its rasters states, or "" if it states nothing.

    @property
    def default_datum(self) -> str | None:
        """The datum of a file that names none."""
        return self.options.vertical_datum or self.options.usual_vertical_datum

    @property
    def by_file(self) -> dict[str, str | None]:
        """Each file's datum: its own, unless that is just "sea level" and we know a better one."""
        return {
            file: (self.default_datum or datum or None) if datum in ("", MEAN_SEA_LEVEL) else datum
            for file, datum in self.stated.items()
        }

    @property
    def files_by_datum(self) -> dict[str | None, list[str]]:
        found = defaultdict(list)
        for file, datum in self.by_file.items():
            found[datum].append(file)
        return found or {self.default_datum: []}

    def describe(self, files: Sequence[str]) -> str:
        """Name some of its files in a message."""
        more = f" and {counted(len(files) - 1, 'other file')}" if files[1:] else ""
        return f"source {self.number}" + (f" ({files[0]}{more})" if files else "")


def datum_findings(
    own: SourceDatums, earlier: Sequence[SourceDatums], to_datum: str | None
) -> Iterator[Finding]:
    """Warn of what is assumed of a source's vertical datum, and of datums that differ."""
    given = own.options.vertical_datum
    for datum, files in own.files_by_datum.items():
        if given and datum != given:
            yield Finding.warning(
                "vertical-datums-differ",
                f"{own.describe(files)} says that its heights are on {datum}, which was used, and"
                f" not on the recipe's {given}",
                "If the file is wrong, give `crs` with its true vertical part.",
            )
        if to_datum and datum in (None, MEAN_SEA_LEVEL) and own.options.kind != "fill":
            yield _assumption(own.describe(files), datum, to_datum)
    if to_datum:
        return
    if given == ELLIPSOID and ELLIPSOID not in own.stated.values():
        yield Finding.warning(
            "ellipsoidal-heights",
            f"source {own.number} has heights above the ellipsoid, not above sea level",
            "Give the recipe a vertical_datum, above the first [[source]], to move them.",
        )
    seen = {d: each.describe(files) for each in earlier for d, files in each.files_by_datum.items()}
    for datum, files in own.files_by_datum.items():
        if other := next((each for each in seen if _are_known_to_differ(datum, each)), None):
            yield Finding.warning(
                "vertical-datums-differ",
                f"{own.describe(files)} is on {datum} and {seen[other]} on {other}, and no height"
                " was moved",
                "Give the recipe a vertical_datum, above the first [[source]], to move them.",
            )
        seen.setdefault(datum, own.describe(files))


def _assumption(name: str, datum: str | None, to_datum: str) -> Finding:
    if datum is None:
        cause = f"{name} names no vertical datum, so its heights were taken to be on {to_datum}"
        return Finding.warning("assumed-vertical-datum", cause, "Give it a vertical_datum.")
    taken = "EGM96" if to_datum == ELLIPSOID else to_datum
    cause = f"{name} has heights above mean sea level, which was taken to be {taken}"
    return Finding("assumed-vertical-datum", "note", cause)


def _are_known_to_differ(one: str | None, other: str | None) -> bool:
    """Tell whether two datums differ. "Mean sea level" may be any geoid, but not the ellipsoid."""
    pair = {one, other}
    return None not in pair and len(pair) == 2 and (MEAN_SEA_LEVEL not in pair or ELLIPSOID in pair)


def datum_change(own: SourceDatums, context: SourceContext) -> DatumChange | None:
    """Plan a source's move to the context's vertical datum; None if it needs none."""
    if not (to_datum := context.vertical_datum):
        return None

    def to_move(datum: str | None) -> str | None:
        return datum if _are_known_to_differ(datum, to_datum) else None

    if not (datums := set(filter(None, map(to_move, own.files_by_datum)))):
        return None
    commonest = to_move(max(own.files_by_datum.items(), key=lambda item: len(item[1]))[0])
    by_file = {file: to_move(datum) for file, datum in own.by_file.items()}
    return DatumChange(
        to_datum=to_datum,
        from_datum=commonest,
        by_file={file: datum for file, datum in by_file.items() if datum != commonest},
        grids={d: str(_find_grid(d, context)) for d in sorted({*datums, to_datum} - {ELLIPSOID})},
    )


def grid_checksums(change: DatumChange | None, context: SourceContext) -> dict[str, str]:
    """Give the SHA-256 of each grid that a change needs, by the name of its file."""
    jobs = {path: [path] for path in (change.grids.values() if change else ())}
    outcomes = context.cache.results(
        "grids", _checksum, jobs, str, context.workers, alone_up_to=len(jobs)
    )
    checksums = {}
    for path, outcome in outcomes.items():
        if isinstance(outcome, TerrainError):
            raise outcome
        checksums[Path(path).name] = outcome
    return checksums


def _checksum(path: str) -> str:
    geoid_heights_m(path, 0, 0)  # This refuses a file that is not a grid.
    return FileRecord.of_file(Path(path)).sha256


def _find_grid(datum: str, context: SourceContext) -> Path:
    names, place = grid_names(datum), context.grids
    if place and is_url(place):
        return _fetch_grid(datum, names, place, context)
    folders = [resolve_path(context.finder.folder, place)] if place else _proj_folders()
    for folder in filter(Path.is_dir, folders):
        if found := beside(folder / names[0], *names):
            return context.finder.file(str(found[0].absolute()))
    if place:
        is_file = folders[0].is_file()
        where = "`grids` names a file, not a folder" if is_file else f"it is not in {folders[0]}"
        raise _missing(datum, names, where)
    return _fetch_grid(datum, names[:1], PUBLIC_GRIDS, context)


def _proj_folders() -> list[Path]:
    lists = pyproj.datadir.get_data_dir(), *map(os.environ.get, ("PROJ_DATA", "PROJ_LIB"))
    folders = [folder for each in filter(None, lists) for folder in each.split(os.pathsep)]
    own = pyproj.datadir.get_user_data_dir()  # type: ignore[attr-defined]
    return [Path(folder) for folder in (own, *folders)]


def _fetch_grid(datum: str, names: Sequence[str], base: str, context: SourceContext) -> Path:
    folder, mark, query = base.partition("?")
    failures = []
    for name in names:
        try:
            return context.finder.file(f"{folder.rstrip('/')}/{name}{mark}{query}")
        except TerrainError as error:
            failures.append(error)
            # A bucket may answer "forbidden" for what it lacks.
            if error.code not in ("missing-file", "access-refused"):
                break
    where = f"{without_secrets(folder).rstrip('/')}/{names[0]} {failures[0].cause}"
    raise _missing(datum, names, where) from failures[0]


def _missing(datum: str, names: Sequence[str], where: str) -> DataError:
    return DataError(
        f"the geoid grid of {datum}, {names[0]}, is needed to move heights, but {where}",
        f"Fetch {PUBLIC_GRIDS}/{names[0]} into a folder, and name that with `grids`.",
        code="missing-grid",
    )
