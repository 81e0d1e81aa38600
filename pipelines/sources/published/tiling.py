"""Choosing the tiles of a world-wide data set that an area needs, and telling where it is sea.

A missing tile is taken for sea only on the evidence of a complete list of land tiles, since
otherwise a failed download would turn land into 0 m.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from pipelines.runtime.remote import base_name, without_secrets
from pipelines.sources.context import SourceContext
from pipelines.sources.published.datasets import DATASETS, Corner, PublicDataset
from terrain_io.support.errors import FormatError, RecipeError, first_few
from terrain_io.support.text import read_text

MAX_LIST_BYTES = 32 * 2**20
LAND_LIST_NAME = "tileList-90.txt"  # A mirror of GLO-30 may keep GLO-90's list under this name.

_MAX_TILES_LISTED = 6


class ChosenTiles(NamedTuple):
    """The tiles that exist in an area, its cells of open sea, and the list that shows them so."""

    urls: dict[Corner, str]
    sea: frozenset[Corner] = frozenset()
    land_list: Path | None = None


def choose_tiles(context: SourceContext, name: str, mirror: str | None) -> ChosenTiles:
    """Find the tiles of the data set `name` in the context's area, and warn of missing land."""
    dataset, boxes = DATASETS[name], context.clip.boxes
    if boxes is None:
        remedy = "Add one, such as area = [-76.5, 45, -75, 46]."
        cause = f"the data set {name} covers the world, and needs an area"
        raise RecipeError(cause, remedy, path=context.recipe_path)
    urls = {corner: dataset.tile_url(corner, mirror) for corner in dataset.corners(boxes)}
    if dataset.tile_list:
        return _choose_by_list(context, name, mirror, urls)
    existing_urls = set(context.cache.mirror.existing(list(urls.values()), context.workers))
    if absent := [corner for corner, url in urls.items() if url not in existing_urls]:
        cause = (
            f"has no {_list_tiles(dataset, absent)}, as over the ocean, so it gives nothing there"
        )
        context.warn("missing-tiles", without_secrets(mirror or name), cause)
    return ChosenTiles({corner: url for corner, url in urls.items() if url in existing_urls})


def _choose_by_list(
    context: SourceContext, name: str, mirror: str | None, urls: dict[Corner, str]
) -> ChosenTiles:
    """Sort the cells into tiles, sea and withheld land, by the publisher's lists of tiles."""
    dataset = DATASETS[name]
    own_list = context.finder.file(dataset.url(dataset.tile_list, mirror))
    listed = _read_tile_list(dataset, own_list)
    known = set(listed)
    present = {corner: url for corner, url in urls.items() if dataset.name_at(corner) in known}
    if not (absent := sorted(set(urls) - set(present))):
        return ChosenTiles(present)
    past_end = _cells_past_end_of_list(dataset, listed, absent)
    if unlisted := _existing_urls(context, [urls[corner] for corner in past_end]):
        raise _discard_incomplete_list(
            own_list, f"lacks {base_name(unlisted[0])}, which the server has"
        )
    land_dataset = DATASETS[dataset.land_list_dataset]
    lists_all_land = bool(_names_in_dataset(land_dataset, listed))
    land_list = own_list if lists_all_land else _fetch_land_list(context, land_dataset, mirror)
    if not land_list:
        cause = (
            f"has no {_list_tiles(dataset, absent)}, and no list of {dataset.land_list_dataset}"
            " to tell sea from withheld land, so that ground is unknown; put that data set's"
            f" {land_dataset.tile_list} in the mirror as {LAND_LIST_NAME}"
        )
        context.warn("withheld-tiles", without_secrets(mirror or name), cause)
        return ChosenTiles(present)
    land = set(_read_tile_list(land_dataset, land_list))
    # The list of all land must reach at least as far as the last tile of this data set.
    last = max(_names_in_dataset(dataset, listed)).removeprefix(_name_prefix(dataset))
    last = _name_prefix(land_dataset) + last
    if last > max(_names_in_dataset(land_dataset, land)):
        raise _discard_incomplete_list(land_list, f"ends before {last}, which is land")
    if withheld := [corner for corner in absent if land_dataset.name_at(corner) in land]:
        cause = (
            f"withholds {_list_tiles(dataset, withheld)}, so that land is unknown; to fill it,"
            f' put a source with dataset = "{dataset.land_list_dataset}" before this one'
        )
        context.warn("withheld-tiles", name, cause)
    return ChosenTiles(present, frozenset(absent).difference(withheld), land_list)


def _fetch_land_list(
    context: SourceContext, land_dataset: PublicDataset, mirror: str | None
) -> Path | None:
    """Fetch the list of all land. With a mirror, no other server is asked."""
    if not mirror:
        return context.finder.file(land_dataset.url(land_dataset.tile_list, None))
    places = [land_dataset.url(LAND_LIST_NAME, mirror)]
    parts = urlsplit(mirror)
    above, _, folder = parts.path.rstrip("/").rpartition("/")
    if "30" in folder:  # GLO-90 may be mirrored in a folder beside GLO-30's.
        beside = parts._replace(path=f"{above}/{folder.replace('30', '90')}").geturl()
        places.append(land_dataset.url(land_dataset.tile_list, beside))
    found = context.cache.mirror.existing(places, context.workers)
    return context.finder.file(found[0]) if found else None


def _read_tile_list(dataset: PublicDataset, path: Path) -> list[str]:
    """Read the names in a list of tiles. A list that is empty or cut mid-name is refused."""
    words = read_text(path, MAX_LIST_BYTES).split()
    names = [word.rstrip("/").rpartition("/")[2].removesuffix(".tif") for word in words]
    example = dataset.name_at((-76, 45))
    if not _names_in_dataset(dataset, names):
        path.unlink()
        remedy = "Check that the mirror is of this data set."
        raise FormatError(f"names no tile like {example}", remedy, path=path, code="bad-catalogue")
    full_form, last_form = _name_form(example), _name_form(names[-1])
    if last_form != full_form and full_form.startswith(last_form):
        raise _discard_incomplete_list(path, f"ends in the middle of a name, at {names[-1]!r}")
    return names


def _name_form(name: str) -> str:
    """Blank out the place in a tile's name, so that every whole name is the same."""
    return re.sub(r"\d", "0", re.sub("_[NSEW]", "_N", name))


def _cells_past_end_of_list(
    dataset: PublicDataset, listed: list[str], absent: list[Corner]
) -> list[Corner]:
    """Find the absent cells that truncation could have cut from a list: all, if unsorted."""
    names = _names_in_dataset(dataset, listed)
    last = names[-1] if names == sorted(names) else ""
    return [corner for corner in absent if dataset.name_at(corner) > last]


def _existing_urls(context: SourceContext, urls: list[str]) -> list[str]:
    try:
        return context.cache.mirror.existing(urls, context.workers)
    except FormatError as error:
        if error.code != "access-refused":  # A bucket may answer "forbidden" for a missing file.
            raise
        return []


def _discard_incomplete_list(copy: Path, evidence: str) -> FormatError:
    """Delete a list's copy, so that the next build fetches it again, and return the error."""
    copy.unlink()
    cause = f"is incomplete, so it cannot tell sea from land: it {evidence}"
    remedy = "Build again. If it is a mirror's, copy the whole list there."
    return FormatError(cause, remedy, path=copy, code="incomplete-answer")


def _names_in_dataset(dataset: PublicDataset, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(_name_prefix(dataset))]


def _name_prefix(dataset: PublicDataset) -> str:
    return dataset.tile_name.partition("{")[0]


def _list_tiles(dataset: PublicDataset, corners: Sequence[Corner]) -> str:
    return first_few(map(dataset.name_at, corners), _MAX_TILES_LISTED)
