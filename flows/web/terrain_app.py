"""The routes behind the page that explores a data base or a DEM."""

from functools import lru_cache, partial
from pathlib import Path as FilePath
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Path, Query, Response

from flows.web.app import (
    create_app,
    download_response,
    json_response,
    png_response,
    report_response,
)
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
# Panning round the world takes a map's longitudes past 180 degrees, any number of times.
Longitude = Annotated[float, Query(ge=-100_000, le=100_000)]
QuestionInQuery = Annotated[Question, Query()]


def terrain_app(
    path: FilePath,
    crs: str | None,
    unit: str | None,
    host: str,
    *,
    nodata: float | None = None,
    variable: str | None = None,
) -> FastAPI:
    """Make the app for the terrain at `path`. All but `host` are passed to `open_terrain`."""
    served = ServedTerrain(
        path, partial(open_terrain, crs=crs, unit=unit, nodata=nodata, variable=variable)
    )
    cached_answer = lru_cache(4)(answer)  # The page asks for an answer, and then for its files.
    routes = APIRouter()
    # FastAPI fills in the arguments of these two methods from the query string of each request.
    requested_release, requested_changes = Depends(served.explorer), Depends(served.changes)

    @routes.get("/terrain")
    def describe(release: str | None = None) -> Response:
        return json_response(served.describe(release))

    @routes.get("/state")
    def state(release: str | None = None) -> Response:
        return json_response(served.state(release))

    @routes.get("/reports/{kind}")
    def report(kind: ReportKind) -> Response:
        return report_response(served.reports.page(kind))

    @routes.get("/changes")
    def describe_changes(changes: ReleaseChanges = requested_changes) -> Response:
        return json_response(changes.describe())

    @routes.get("/tiles/changes/{zoom}/{x}/{y}.png")
    def changes_tile(
        zoom: Zoom, x: TileNumber, y: TileNumber, changes: ReleaseChanges = requested_changes
    ) -> Response:
        return png_response(changes.draw(zoom, x, y))

    @routes.get("/tiles/{layer}/{zoom}/{x}/{y}.png")
    def tile(
        layer: TileLayer,
        zoom: Zoom,
        x: TileNumber,
        y: TileNumber,
        interval: Interval = 100,
        explorer: Explorer = requested_release,
    ) -> Response:
        return png_response(explorer.tiles.draw(layer, zoom, x, y, interval))

    @routes.get("/interval/{zoom}")
    def suitable_interval(
        zoom: Zoom,
        west: Longitude,
        south: Latitude,
        east: Longitude,
        north: Latitude,
        explorer: Explorer = requested_release,
    ) -> Response:
        view = Bounds(west, south, east, north)
        return json_response({"interval_m": explorer.tiles.suitable_interval_m(view, zoom)})

    @routes.get("/point")
    def point(
        at: str, since: int | None = None, explorer: Explorer = requested_release
    ) -> Response:
        earlier = None if since is None else served.explorer(str(since)).point(at)
        return json_response(explorer.point(at) | {"earlier": earlier})

    @routes.get("/answers/{tool}")
    def ask(
        tool: Tool, question: QuestionInQuery, explorer: Explorer = requested_release
    ) -> Response:
        result = cached_answer(explorer.terrain, tool, question)
        return json_response(
            {
                "files": list(result.files),
                "facts": result.facts,
                "warnings": warning_texts(result.findings),
                "findings": findings_json(result.findings),
                "picture": result.picture,
                "track": result.track,
                "overlay": result.overlay,
            }
        )

    @routes.get("/answers/{tool}/{name}")
    def download(
        tool: Tool, name: str, question: QuestionInQuery, explorer: Explorer = requested_release
    ) -> Response:
        result = cached_answer(explorer.terrain, tool, question)
        if name not in result.files:
            remedy = f"Ask for {', '.join(result.files)}."
            raise UsageError(f"a {tool} has no {name[:40]!r}", remedy)
        return download_response(result.files[name](), name, result.file_findings.get(name, list)())

    return create_app("terrain.html", routes, host)
