"""The keys that locate a source's rasters: a path, a public data set, or a STAC catalogue."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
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

_LOCATION_KEYS = "path", "dataset", "stac"
_SIDECARS_THAT_AFFECT_HEIGHTS = ".aux.xml", ".msk"
# Each key here needs the other key that it names.
_REQUIRED_WITH = {"mirror": "dataset", "collection": "stac", "asset": "stac", "stac": "collection"}


def check_mirror(text: str) -> str:
    if not is_url(text := text.strip()):
        raise ValueError("A mirror is a URL, such as http://host/folder or file:///folder")
    return text


def _check_stac_url(text: str) -> str:
    if not is_web(text := text.strip()):
        raise ValueError("A STAC API's address begins with https:// or http://")
    return text


def _area_filter(context: SourceContext) -> Callable[[str], bool]:
    """Make a test that rejects a tile whose name places it outside the area."""
    return partial(may_reach, context.clip.boxes)


def _is_remote_file(written: str) -> bool:
    return is_url(written) and "*" not in written and "." in base_name(written)


def _warn_of_unread_sidecars(context: SourceContext, url: str) -> None:
    """Warn if a remote TIFF has sidecars that would change its heights. The answer is cached."""

    def find_sidecars(marker_file: Path) -> list[Finding]:
        marker_file.touch()
        try:
            found = context.cache.mirror.existing(
                [url + ending for ending in _SIDECARS_THAT_AFFECT_HEIGHTS]
            )
        except (TerrainError, OSError):  # A bucket may answer "forbidden" for a missing file.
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

    for file in context.finder.files([url], by_range=True, wanted=_area_filter(context)):
        context.cached_file(".sidecars", [file.path], None, find_sidecars)


def _with_catalogue_bands(
    context: SourceContext, urls: Mapping[str, tuple[ListedBand, ...]]
) -> SourceContext:
    """Add to the context what a catalogue says of each asset, under the path of its copy."""
    described = [url for url, bands in urls.items() if bands]
    wanted = _area_filter(context)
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
    stac: Annotated[PathText, AfterValidator(_check_stac_url)] | None = None
    """The URL of a STAC API to search over the area, in place of `path`. It needs `collection`."""
    collection: PathText | None = None
    """The id of the STAC collection to search."""
    asset: PathText | None = None
    """The key of the asset to read from each STAC item, in which * stands for any text. Unset, each
    item's only GeoTIFF is read."""

    @model_validator(mode="before")
    @classmethod
    def _make_path_optional(cls, table: Any) -> Any:
        """Make `path` optional if the table has `dataset` or `stac` instead."""
        has_location = isinstance(table, dict) and any(key in table for key in _LOCATION_KEYS)
        return {"path": None, **table} if has_location else table

    @model_validator(mode="after")
    def _check_location_keys(self) -> Self:
        if sum(getattr(self, key) is not None for key in _LOCATION_KEYS) != 1:
            raise ValueError("Give just one of path, dataset and stac")
        for key, needed in _REQUIRED_WITH.items():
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
            from pipelines.sources.published.stac import asset_urls  # It is slow to import.

            urls = asset_urls(context, self.stac, self.collection, self.asset)
            return self.load_paths(
                _with_catalogue_bands(context, urls), [list(urls)] if urls else []
            )
        paths = self.path or []
        files = list(filter(_is_remote_file, paths))
        if len(files) > 1:  # Finding them together fetches them in parallel, ahead of their use.
            context.finder.files(files, by_range=True, wanted=_area_filter(context))
        source = self.load_paths(context, [[written] for written in paths])
        if tiffs := [url for url in files if url.lower().endswith(TIFF_SUFFIXES)]:
            _warn_of_unread_sidecars(context, tiffs[0])  # One file stands for them all.
        return source

    @abstractmethod
    def load_paths(self, context: SourceContext, groups: Sequence[Sequence[str]]) -> Source:
        """Load the rasters in these groups of paths or URLs. Each group must give at least one."""

    def _load_dataset(self, context: SourceContext, name: str) -> Source:
        dataset, options = DATASETS[name], self
        if dataset.preset and not getattr(self, "preset", None):
            options = self.model_copy(update={"preset": dataset.preset})
        if not dataset.tile_name:
            return options.load_paths(context, [[dataset.url(dataset.file, self.mirror)]])
        tiles = choose_tiles(context, name, self.mirror)
        land = options.load_paths(context, [list(tiles.urls.values())] if tiles.urls else [])
        return with_sea(land, tiles, context.target)
