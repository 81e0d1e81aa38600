"""The addresses behind the page for a data base or a DEM."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path as FilePath
from typing import Annotated

from fastapi import APIRouter, FastAPI, Path, Query, Response

from flows.web.app import as_download, as_json, as_png, create_app
from pipelines.workbench.terrain.answers import Question, Tool, answer
from pipelines.workbench.terrain.explorer import Explorer
from pipelines.workbench.terrain.tiles import MAX_ZOOM, TileLayer
from terrain_io.geo.bounds import Bounds
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import findings_json, warning_texts
from terrain_io.terrain import Terrain, open_terrain

Zoom = Annotated[int, Path(ge=0, le=MAX_ZOOM)]
TileNumber = Annotated[int, Path(ge=0, lt=2**MAX_ZOOM)]
Interval = Annotated[float, Query(ge=0.01, le=10_000)]
Latitude = Annotated[float, Query(ge=-90, le=90)]
Longitude = Annotated[float, Query(ge=-100_000, le=100_000)]  # a map wraps round and round
Asked = Annotated[Question, Query()]


def terrain_app(
    path: FilePath,
    crs: str | None,
    unit: str | None,
    host: str,
    *,
    nodata: float | None = None,
    variable: str | None = None,
) -> FastAPI:
    explorer = _Latest(
        path, partial(open_terrain, path, crs=crs, unit=unit, nodata=nodata, variable=variable)
    )
    remembered_answer, routes = lru_cache(4)(answer), APIRouter()

    @routes.get("/terrain")
    def describe() -> Response:
        return as_json(explorer().describe())

    @routes.get("/tiles/{layer}/{zoom}/{x}/{y}.png")
    def tile(
        layer: TileLayer, zoom: Zoom, x: TileNumber, y: TileNumber, interval: Interval = 100
    ) -> Response:
        return as_png(explorer().tiles.draw(layer, zoom, x, y, interval))

    @routes.get("/interval/{zoom}")
    def suitable_interval(
        zoom: Zoom, west: Longitude, south: Latitude, east: Longitude, north: Latitude
    ) -> Response:
        view = Bounds(west, south, east, north)
        return as_json({"interval_m": explorer().tiles.suitable_interval_m(view, zoom)})

    @routes.get("/point")
    def point(at: str) -> Response:
        return as_json(explorer().point(at))

    @routes.get("/answers/{tool}")
    def ask(tool: Tool, question: Asked) -> Response:
        found = remembered_answer(explorer().terrain, tool, question)
        return as_json(
            vars(found)
            | {
                "files": list(found.files),
                "warnings": warning_texts(found.findings),
                "findings": findings_json(found.findings),
            }
        )

    @routes.get("/answers/{tool}/{name}")
    def download(tool: Tool, name: str, question: Asked) -> Response:
        files = remembered_answer(explorer().terrain, tool, question).files
        if name not in files:
            raise UsageError(f"a {tool} has no {name[:40]!r}", f"Ask for {', '.join(files)}.")
        return as_download(files[name](), name)

    return create_app("terrain.html", routes, host)


class _Latest:
    """The terrain, opened again whenever a build has replaced its files."""

    def __init__(self, path: FilePath, open_it: Callable[[], Terrain]) -> None:
        self._path, self._lock = path, threading.Lock()
        self._open = open_it
        self._explorer = Explorer(self._open())
        self._changed_ns = path.stat().st_mtime_ns

    def __call__(self) -> Explorer:
        with self._lock:
            if (changed_ns := self._path.stat().st_mtime_ns) != self._changed_ns:
                self._explorer, self._changed_ns = Explorer(self._open()), changed_ns
            return self._explorer
