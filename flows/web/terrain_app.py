"""The addresses behind the page for a data base or a DEM."""

from functools import lru_cache, partial
from pathlib import Path as FilePath
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Path, Query, Response

from flows.web.app import as_download, as_json, as_png, as_report, create_app
from pipelines.workbench.terrain.answers import Tool, answer
from pipelines.workbench.terrain.changes import ReleaseChanges
from pipelines.workbench.terrain.explorer import Explorer
from pipelines.workbench.terrain.question import Question
from pipelines.workbench.terrain.reports import ReportKind
from pipelines.workbench.terrain.served import ServedTerrain
from pipelines.workbench.terrain.tiles import MAX_ZOOM, TileLayer
from terrain_io.geo.bounds import Bounds
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import findings_json, warning_texts
from terrain_io.terrain import open_terrain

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
    served = ServedTerrain(
        path, partial(open_terrain, crs=crs, unit=unit, nodata=nodata, variable=variable)
    )
    remembered_answer, routes = lru_cache(4)(answer), APIRouter()
    # The arguments of these two are taken from the query of each address that depends on them.
    shown, compared = Depends(served.explorer), Depends(served.changes)

    @routes.get("/terrain")
    def describe(release: str | None = None) -> Response:
        return as_json(served.describe(release))

    @routes.get("/state")
    def state(release: str | None = None) -> Response:
        return as_json(served.state(release))

    @routes.get("/reports/{kind}")
    def report(kind: ReportKind) -> Response:
        return as_report(served.reports.page(kind))

    @routes.get("/changes")
    def describe_changes(changes: ReleaseChanges = compared) -> Response:
        return as_json(changes.describe())

    @routes.get("/tiles/changes/{zoom}/{x}/{y}.png")
    def changes_tile(
        zoom: Zoom, x: TileNumber, y: TileNumber, changes: ReleaseChanges = compared
    ) -> Response:
        return as_png(changes.draw(zoom, x, y))

    @routes.get("/tiles/{layer}/{zoom}/{x}/{y}.png")
    def tile(
        layer: TileLayer,
        zoom: Zoom,
        x: TileNumber,
        y: TileNumber,
        interval: Interval = 100,
        explorer: Explorer = shown,
    ) -> Response:
        return as_png(explorer.tiles.draw(layer, zoom, x, y, interval))

    @routes.get("/interval/{zoom}")
    def suitable_interval(
        zoom: Zoom,
        west: Longitude,
        south: Latitude,
        east: Longitude,
        north: Latitude,
        explorer: Explorer = shown,
    ) -> Response:
        view = Bounds(west, south, east, north)
        return as_json({"interval_m": explorer.tiles.suitable_interval_m(view, zoom)})

    @routes.get("/point")
    def point(at: str, since: int | None = None, explorer: Explorer = shown) -> Response:
        earlier = None if since is None else served.explorer(str(since)).point(at)
        return as_json(explorer.point(at) | {"earlier": earlier})

    @routes.get("/answers/{tool}")
    def ask(tool: Tool, question: Asked, explorer: Explorer = shown) -> Response:
        found = remembered_answer(explorer.terrain, tool, question)
        return as_json(
            {
                "files": list(found.files),
                "facts": found.facts,
                "warnings": warning_texts(found.findings),
                "findings": findings_json(found.findings),
                "picture": found.picture,
                "track": found.track,
                "overlay": found.overlay,
            }
        )

    @routes.get("/answers/{tool}/{name}")
    def download(tool: Tool, name: str, question: Asked, explorer: Explorer = shown) -> Response:
        found = remembered_answer(explorer.terrain, tool, question)
        if name not in found.files:
            remedy = f"Ask for {', '.join(found.files)}."
            raise UsageError(f"a {tool} has no {name[:40]!r}", remedy)
        return as_download(found.files[name](), name, found.file_findings.get(name, list)())

    return create_app("terrain.html", routes, host)
