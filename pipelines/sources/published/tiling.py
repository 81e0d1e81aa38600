"""Which tiles of a world-wide data set there are in an area, and where it has only sea."""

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
LAND_LIST_NAME = "tileList-90.txt"  # in a mirror of GLO-30: a copy of GLO-90's list

_MOST_NAMED = 6


class ChosenTiles(NamedTuple):
    urls: dict[Corner, str]
    sea: frozenset[Corner] = frozenset()
    land_list: Path | None = None  # that tells the sea


def choose_tiles(context: SourceContext, name: str, mirror: str | None) -> ChosenTiles:
    dataset, boxes = DATASETS[name], context.clip.boxes
    if boxes is None:
        remedy = "Add one, such as area = [-76.5, 45, -75, 46]."
        cause = f"the data set {name} covers the world, and needs an area"
        raise RecipeError(cause, remedy, path=context.recipe_path)
    urls = {corner: dataset.tile_url(corner, mirror) for corner in dataset.corners(boxes)}
    if dataset.tile_list:
        return _by_list(context, name, mirror, urls)
    there = set(context.cache.mirror.existing(list(urls.values()), context.workers))
    if absent := [corner for corner, url in urls.items() if url not in there]:
        cause = f"has no {_some(dataset, absent)}, as over the ocean, so it gives nothing there"
        context.warn("missing-tiles", without_secrets(mirror or name), cause)
    return ChosenTiles({corner: url for corner, url in urls.items() if url in there})


def _by_list(
    context: SourceContext, name: str, mirror: str | None, urls: dict[Corner, str]
) -> ChosenTiles:
    dataset = DATASETS[name]
    own_list = context.finder.file(dataset.url(dataset.tile_list, mirror))
    listed = _listed(dataset, own_list)
    known = set(listed)
    present = {corner: url for corner, url in urls.items() if dataset.name_at(corner) in known}
    if not (absent := sorted(set(urls) - set(present))):
        return ChosenTiles(present)
    if unlisted := _served(context, [urls[each] for each in _past_end(dataset, listed, absent)]):
        raise _cut_short(own_list, f"lacks {base_name(unlisted[0])}, which the server has")
    whole = DATASETS[dataset.sea_by]
    land_list = own_list if _own(whole, listed) else _land_list(context, whole, mirror)
    if not land_list:
        cause = (
            f"has no {_some(dataset, absent)}, and no list of {dataset.sea_by} to tell sea from"
            " withheld land, so that ground is unknown; put that data set's"
            f" {whole.tile_list} in the mirror as {LAND_LIST_NAME}"
        )
        context.warn("withheld-tiles", without_secrets(mirror or name), cause)
        return ChosenTiles(present)
    land = set(_listed(whole, land_list))
    last = max(name.removeprefix(_prefix(dataset)) for name in _own(dataset, listed))
    if (last := _prefix(whole) + last) > max(_own(whole, land)):
        raise _cut_short(land_list, f"ends before {last}, which is land")
    if withheld := [corner for corner in absent if whole.name_at(corner) in land]:
        cause = (
            f"withholds {_some(dataset, withheld)}, so that land is unknown; to fill it, put a"
            f' source with dataset = "{dataset.sea_by}" before this one'
        )
        context.warn("withheld-tiles", name, cause)
    return ChosenTiles(present, frozenset(absent).difference(withheld), land_list)


def _land_list(context: SourceContext, whole: PublicDataset, mirror: str | None) -> Path | None:
    """Fetch the list of all land. With a mirror, no other server is asked."""
    if not mirror:
        return context.finder.file(whole.url(whole.tile_list, None))
    places, parts = [whole.url(LAND_LIST_NAME, mirror)], urlsplit(mirror)
    above, _, folder = parts.path.rstrip("/").rpartition("/")
    if "30" in folder:  # the two may be mirrored side by side
        beside = parts._replace(path=f"{above}/{folder.replace('30', '90')}").geturl()
        places.append(whole.url(whole.tile_list, beside))
    found = context.cache.mirror.existing(places, context.workers)
    return context.finder.file(found[0]) if found else None


def _listed(dataset: PublicDataset, path: Path) -> list[str]:
    """Read a list of tiles. One that is empty or cut short must not make the world a sea."""
    words = read_text(path, MAX_LIST_BYTES).split()
    names = [word.rstrip("/").rpartition("/")[2].removesuffix(".tif") for word in words]
    example = dataset.name_at((-76, 45))
    if not _own(dataset, names):
        path.unlink()
        remedy = "Check that the mirror is of this data set."
        raise FormatError(f"names no tile like {example}", remedy, path=path, code="bad-catalogue")
    form, last = (
        re.sub(r"\d", "0", re.sub("_[NSEW]", "_N", each)) for each in (example, names[-1])
    )
    if last != form and form.startswith(last):
        raise _cut_short(path, f"ends in the middle of a name, at {names[-1]!r}")
    return names


def _past_end(dataset: PublicDataset, listed: list[str], absent: list[Corner]) -> list[Corner]:
    """Find the cells that a list could have lost with its end. The publisher's is in order."""
    names = _own(dataset, listed)
    last = names[-1] if names == sorted(names) else ""
    return [corner for corner in absent if dataset.name_at(corner) > last]


def _served(context: SourceContext, urls: list[str]) -> list[str]:
    try:
        return context.cache.mirror.existing(urls, context.workers)
    except FormatError as error:
        if error.code != "access-refused":  # a bucket may answer "forbidden" for what it lacks
            raise
        return []


def _cut_short(copy: Path, evidence: str) -> FormatError:
    """Make the error, and delete the list's copy so that the next build fetches it again."""
    copy.unlink()
    cause = f"is incomplete, so it cannot tell sea from land: it {evidence}"
    remedy = "Build again. If it is a mirror's, copy the whole list there."
    return FormatError(cause, remedy, path=copy, code="incomplete-answer")


def _own(dataset: PublicDataset, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(_prefix(dataset))]


def _prefix(dataset: PublicDataset) -> str:
    return dataset.tile_name.partition("{")[0]


def _some(dataset: PublicDataset, corners: Sequence[Corner]) -> str:
    return first_few(map(dataset.name_at, corners), _MOST_NAMED)
