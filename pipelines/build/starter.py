"""Writing a first recipe for an area, from public data. This needs no network."""

import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipelines.runtime.finder import Finder
from pipelines.sources.clip import Clip, check_area
from pipelines.sources.public import check_mirror
from pipelines.sources.published.canada import is_surely_in_canada, may_be_in_canada
from pipelines.sources.published.datasets import DATASETS, PublicDataset, dataset_name
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import Datum, in_north_america
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.regions import sheet_region
from terrain_io.geo.targets import ZoneTarget
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings
from terrain_io.support.writer import write_atomically

RECIPE_NAME = "recipe.toml"

# These are the default data sets for land cover and for heights. Copernicus at 90 m is ample for a
# 500 m lattice, and covers all land.
_IN_CANADA = "landcover-canada", "mrdem"
_ELSEWHERE = "worldcover", "copernicus-90"
_TILE_POSTS = 512  # A COG is fetched in whole tiles, of about this many posts a side.
_TILE_REACH_DEG = 3  # A data set's files may reach this far beyond the area.
_HINTS = {
    "landcover": [
        '# sea = "coast.gpkg"  # water inside these polygons is sea, not fresh water',
        "# overview_m = 120    # fetch far less, by reading an overview at least this fine",
    ],
    "raster": [
        '# sampling = "mean"   # or "max", which keeps ridges; the default is "bilinear"',
        "# overview_m = 120    # fetch less, by reading an overview at least this fine",
    ],
}


@dataclass(frozen=True)
class NewRecipe(WithWarnings):
    """The recipe that `init_recipe` wrote.

    Attributes
    ----------
    path : pathlib.Path
        The recipe's file.
    datum : str
        The horizontal datum that was chosen: "NAD27" in North America, and "WGS84" elsewhere.
    download_bytes : dict of str to int
        Roughly how much the first build will fetch of each data set.
    warnings : list of str
        The text of the findings.
    findings : list of Finding
        Warnings about the choice of data sets.

    Examples
    --------
    >>> list(init_recipe("alps", (7, 46, 8, 47)).download_bytes)
    ['worldcover', 'copernicus-90']
    """

    path: Path
    datum: str
    download_bytes: dict[str, int]
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def init_recipe(
    folder: StrPath,
    area: StrPath | Sequence[float] | Sequence[str],
    *,
    datasets: Sequence[str] = (),
    mirror: str | None = None,
    overwrite: bool = False,
) -> NewRecipe:
    """Write a commented recipe.toml that builds an area from public data.

    No data set is downloaded.

    Parameters
    ----------
    folder : path
        Where to write the recipe. It is made if need be.
    area : sequence of float, path or sequence of str
        A box (west, south, east, north) in WGS84 degrees, a polygon file, or IMW or NTS sheets.
    datasets : sequence of str, optional
        The names of data sets to use in place of those chosen for heights or land cover.
    mirror : str, optional
        A URL that replaces the data sets' base addresses.
    overwrite : bool, default False
        Whether to replace an existing recipe.

    Returns
    -------
    NewRecipe
        The recipe's path and datum, and the size of its downloads.

    Raises
    ------
    UsageError
        If the area, a data set's name or the mirror cannot be used.
    OutputError
        If the recipe exists, and `overwrite` is false.

    Examples
    --------
    >>> init_recipe("vancouver", (-123.5, 49, -122.5, 49.5)).datum
    'NAD27'
    """
    try:
        parts: Any = check_area(os.fspath(area) if isinstance(area, os.PathLike) else area)
    except ValueError as error:
        raise UsageError(f"--area {str(area)[:60]} is not an area", f"{error}.") from None
    try:
        named = [dataset_name(n) for n in ([datasets] if isinstance(datasets, str) else datasets)]
        mirror = None if mirror is None else check_mirror(mirror)
    except ValueError as error:
        raise UsageError("--dataset or --mirror cannot be used", f"{error}.") from None
    clip = Clip(ZoneTarget(Datum("WGS84"))).narrowed(parts, None, Finder().file)
    if not clip.windows:
        raise UsageError("the area holds no node", "The lattice ends at 84 degrees.")
    boxes = [box for region in clip.areas[0] for box in region.boxes()]
    names, warnings = _choose_datasets(named, boxes)
    datum = "NAD27" if all(map(_is_well_in_north_america, boxes)) else "WGS84"
    sizes = {name: _download_bytes(DATASETS[name], boxes) for name in names}
    path = Path(folder) / RECIPE_NAME
    written = [_relative_to_recipe(part, path.parent) for part in parts]
    write_atomically(path, _recipe_text(written, datum, sizes, mirror), overwrite=overwrite)
    return NewRecipe(path, datum, sizes, findings=warnings)


def rough_size(size_bytes: float) -> str:
    """Write a size to two significant figures, such as "1.2 GB"."""
    number, unit = (size_bytes / 1e9, "GB") if size_bytes >= 1e9 else (size_bytes / 1e6, "MB")
    return f"{float(f'{max(number, 0.1):.2g}'):,g} {unit}"


def _choose_datasets(named: list[str], boxes: list[Bounds]) -> tuple[list[str], list[Finding]]:
    """Choose land cover, then heights: in that order, the sea's code wins over "water"."""
    is_inside = is_surely_in_canada(boxes)
    names, warnings = [], []
    for usual in _IN_CANADA if is_inside else _ELSEWHERE:
        same_kind = [name for name in named if DATASETS[name].kind == DATASETS[usual].kind]
        names += list(dict.fromkeys(same_kind)) or [usual]
    for name in names:
        if DATASETS[name].is_canadian and not may_be_in_canada(boxes):
            remedy = (
                "Check the area's signs and order (west, south, east, north), or drop --dataset."
            )
            raise UsageError(f"{name} covers Canada, and the area is outside it", remedy)
        if DATASETS[name].is_canadian and not is_inside:
            warnings.append(
                Finding.warning(
                    "missing-tiles",
                    f"{name} covers Canada; any of the area beyond it may stay unknown",
                )
            )
    return names, warnings


def _is_well_in_north_america(box: Bounds) -> bool:
    west, south, east, north = box
    reach = _TILE_REACH_DEG
    lat, lon = Bounds(west - reach, south - reach, east + reach, north).outline()
    return bool(in_north_america(lon, lat).all())


def _download_bytes(dataset: PublicDataset, boxes: list[Bounds]) -> int:
    """Estimate from the ground's area, as if it were all land."""
    # Whole tiles add a rim of posts to each box, which neighbouring boxes share.
    rim = _TILE_POSTS / math.sqrt(len(boxes))
    posts = 0.0
    for west, south, east, north in boxes:
        posts_per_deg = METRES_PER_DEGREE / dataset.spacing_m
        shrink = math.cos(math.radians((south + north) / 2))
        columns, rows = (east - west) * shrink * posts_per_deg, (north - south) * posts_per_deg
        posts += (columns + rim) * (rows + rim)
    return round(posts * dataset.bytes_per_post)


def _relative_to_recipe(part: object, folder: Path) -> object:
    """Write a polygon file's path as the recipe must have it."""
    if not isinstance(part, str) or sheet_region(part):
        return part
    path = Path(part).expanduser().resolve()
    with suppress(ValueError):  # A file on another drive has no relative path.
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _recipe_text(area: list[object], datum: str, sizes: dict[str, int], mirror: str | None) -> str:
    why = "that of CRC's own data base" if datum == "NAD27" else "NAD27 is only for North America"
    lines = [
        "# A 500 m terrain data base from public data. Make it with `terrain build` and this file.",
        "",
        'output = "db"  # paths are relative to this file',
        f'datum = "{datum}"  # of the lattice: {why}',
        "# West, south, east, north in degrees; or a polygon file; or IMW or NTS sheets.",
        f"area = {json.dumps(area, ensure_ascii=False)}",
        "",
        "# A later source wins wherever it has a value, so add your own at the end.",
    ]
    for name, size_bytes in sizes.items():
        dataset = DATASETS[name]
        lines += [
            "",
            f"# {dataset.title}. Roughly {rough_size(size_bytes)} to fetch.",
            "[[source]]",
            f'kind = "{dataset.kind}"',
            f'dataset = "{name}"',
            *([f"mirror = {json.dumps(mirror, ensure_ascii=False)}"] if mirror else []),
            *_HINTS[dataset.kind],
        ]
    return "\n".join(lines) + "\n"
