"""Where a source's rasters are: at a path, in a named data set, or in a STAC catalogue."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from pipelines.runtime.remote import base_name, is_url, is_web, without_secrets
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.sources.options import Paths, PathText, SourceOptions
from pipelines.sources.published.datasets import DATASETS, dataset_name
from pipelines.sources.published.ocean import with_sea
from pipelines.sources.published.tiling import choose_tiles
from pipelines.sources.tiles.tile_names import may_reach
from terrain_io.raster.archives import ListedBand
from terrain_io.support.errors import TerrainError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import TIFF_SUFFIXES

_PLACES = "path", "dataset", "stac"
_VITAL_SIDECARS = ".aux.xml", ".msk"
_KEYS_THAT_NEED = {"mirror": "dataset", "collection": "stac", "asset": "stac", "stac": "collection"}


def check_mirror(text: str) -> str:
    if not is_url(text := text.strip()):
        raise ValueError("A mirror is a URL, such as http://host/folder or file:///folder")
    return text


def _check_api(text: str) -> str:
    if not is_web(text := text.strip()):
        raise ValueError("A STAC API's address begins with https:// or http://")
    return text


def _is_remote_file(written: str) -> bool:
    return is_url(written) and "*" not in written and "." in base_name(written)


def _warn_of_sidecars(context: SourceContext, url: str) -> None:
    """Look, once for each version of a TIFF, for the files that would change its heights."""

    def look(mark: Path) -> list[Finding]:
        mark.touch()
        try:
            found = context.cache.mirror.existing([url + ending for ending in _VITAL_SIDECARS])
        except (TerrainError, OSError):  # a bucket may answer "forbidden" for what it lacks
            return []
        return [
            Finding.warning(
                "unread-sidecar",
                f"{base_name(each)} beside it was not read, and may hold its"
                " unit or its voids; to use it, name the folder or a glob such as *.tif",
                path=without_secrets(url),
            )
            for each in found
        ]

    wanted = partial(may_reach, context.clip.boxes)
    for file in context.finder.files([url], by_range=True, wanted=wanted):
        context.cached_file(".sidecars", [file.path], None, look)


def _with_listed(
    context: SourceContext, urls: Mapping[str, tuple[ListedBand, ...]]
) -> SourceContext:
    """Pass on what a catalogue says of each asset, under the path of that asset's copy."""
    described, wanted = list(filter(urls.get, urls)), partial(may_reach, context.clip.boxes)
    copies = context.cache.mirror.fetch(described, context.workers, by_range=True, wanted=wanted)
    listed = {
        str(path.absolute()): urls[url]
        for url, copy in zip(described, copies, strict=True)
        for path in copy.files
    }
    return replace(context, listed=listed)


class LocatedOptions(SourceOptions):
    """The keys that say where rasters are. A table has one of `path`, `dataset` and `stac`."""

    path: Paths | None
    """A file, a folder (searched recursively), a glob or a URL, or a list of them. Give just one of
    `path`, `dataset` and `stac`."""
    dataset: Annotated[str, AfterValidator(dataset_name)] | None = None
    """A public data set, in place of `path`: "mrdem", "copernicus-30" or "copernicus-90" for
    heights, and "landcover-canada" or "worldcover" for land cover. Those that cover the world need
    an `area`."""
    mirror: Annotated[PathText, AfterValidator(check_mirror)] | None = None
    """A URL that replaces the base address of `dataset`. Unset, the publisher's server is used."""
    stac: Annotated[PathText, AfterValidator(_check_api)] | None = None
    """The URL of a STAC API to search over the area, in place of `path`. It needs `collection`."""
    collection: PathText | None = None
    """The id of the STAC collection to search."""
    asset: PathText | None = None
    """The key of the asset to read from each STAC item, in which * stands for any text. Unset, each
    item's only GeoTIFF is read."""

    @model_validator(mode="before")
    @classmethod
    def _needs_path_only_if_nothing_else(cls, table: Any) -> Any:
        is_elsewhere = isinstance(table, dict) and any(key in table for key in _PLACES)
        return {"path": None, **table} if is_elsewhere else table

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if sum(getattr(self, key) is not None for key in _PLACES) != 1:
            raise ValueError("Give just one of path, dataset and stac")
        for key, needed in _KEYS_THAT_NEED.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"`{key}` goes with `{needed}`")
        if self.dataset and (kind := DATASETS[self.dataset].kind) != self.kind:
            raise ValueError(f'The data set {self.dataset} needs kind = "{kind}"')
        return self

    @property
    def usual_vertical_datum(self) -> str | None:
        return DATASETS[self.dataset].vertical_datum if self.dataset else None

    def for_the_record(self) -> dict[str, Any]:
        record = super().for_the_record()
        if self.path is None:
            del record["path"]
        return record | ({"credit": DATASETS[self.dataset].credit} if self.dataset else {})

    def load(self, context: SourceContext) -> Source:
        if self.dataset:
            return self._load_dataset(context, self.dataset)
        if self.stac and self.collection:
            from pipelines.sources.published.stac import asset_urls  # slow to import

            urls = asset_urls(context, self.stac, self.collection, self.asset)
            return self.load_paths(_with_listed(context, urls), [list(urls)] if urls else [])
        paths = self.path or []
        if len(files := list(filter(_is_remote_file, paths))) > 1:  # fetch them side by side
            context.finder.files(
                files, by_range=True, wanted=partial(may_reach, context.clip.boxes)
            )
        source = self.load_paths(context, [[written] for written in paths])
        if tiffs := [url for url in files if url.lower().endswith(TIFF_SUFFIXES)]:
            _warn_of_sidecars(context, tiffs[0])  # the others are likely to be alike
        return source

    @abstractmethod
    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Source:
        """Load the rasters at these paths or URLs. Each group must give at least one."""

    def _load_dataset(self, context: SourceContext, name: str) -> Source:
        dataset, options = DATASETS[name], self
        if dataset.preset and not getattr(self, "preset", None):
            options = self.model_copy(update={"preset": dataset.preset})
        if not dataset.tile_name:
            return options.load_paths(context, [[dataset.url(dataset.file, self.mirror)]])
        tiles = choose_tiles(context, name, self.mirror)
        land = options.load_paths(context, [list(tiles.urls.values())] if tiles.urls else [])
        return with_sea(land, tiles, context.target)
