"""The addresses behind the page for a scan."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI, Path, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict, ValidationError, validate_call

from flows.web.app import as_download, as_json, as_png, create_app
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.options import over_saved
from pipelines.contours.scan.overlay import STATE_COLOURS
from pipelines.workbench.files import written_by
from pipelines.workbench.scan import changes
from pipelines.workbench.scan.drawing import Pyramid, line_pieces, shaded_preview
from pipelines.workbench.scan.reading import for_page
from pipelines.workbench.scan.session import ScanSession
from pipelines.workbench.scan.status import RESOLUTION_M, judgement, saved_status, status
from terrain_io.exchange.dem import write_dem
from terrain_io.exchange.images import image_size
from terrain_io.support.errors import DataError, UsageError
from terrain_io.typed.scan_settings import ScanSettings

_checked = validate_call(config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False))
_CHANGES: dict[str, Callable[..., None]] = {
    change.__name__: _checked(change) for change in changes.ALL
}


def scan_app(files: ScanFiles, settings: ScanSettings, host: str) -> FastAPI:
    """Make the scan's app. The sheet is traced when the page first asks for its status."""
    find_guides(over_saved(files, settings)[0].guides, None, image_size(files.image))
    session, pyramid, routes = ScanSession(files, settings), Pyramid(files.image), APIRouter()

    @routes.get("/sheet")
    def sheet() -> Response:
        names = {"name": files.image.name, "path": str(files.image.resolve())}
        looks = {"size": pyramid.size, "least_zoom": pyramid.least_zoom, "colours": STATE_COLOURS}
        return as_json(names | looks)

    @routes.get("/tiles/{zoom}/{x}/{y}.png")
    def tile(zoom: Annotated[int, Path(le=0)], x: int, y: int) -> Response:
        if zoom < pyramid.least_zoom:
            raise UsageError(f"the least zoom is {pyramid.least_zoom}")
        return as_png(pyramid.tile(zoom, x, y))

    @routes.get("/lines")
    def lines() -> Response:
        return as_json(line_pieces(session.network))

    @routes.get("/status")
    def current_status() -> Response:
        return as_json(status(session))

    @routes.post("/changes/{name}")
    def change(name: str, arguments: Annotated[dict[str, Any], Body()]) -> Response:
        with session.changing:
            _apply(session, name, arguments)
            return as_json(saved_status(session))

    @routes.get("/quality")
    def quality() -> Response:
        return as_json(judgement(session))

    @routes.get("/preview.png")
    def preview() -> Response:
        with _page_remedies():
            return as_png(shaded_preview(session.read().scan))

    @routes.get("/dem.tif")
    def dem() -> Response:
        reading = session.read()
        if reading.faults:
            raise DataError(reading.faults[0])
        with _page_remedies():
            surface = reading.scan.dem(RESOLUTION_M)
        return as_download(written_by(lambda path: write_dem(surface, path), ".tif"), "dem.tif")

    return create_app("scan.html", routes, host)


@contextmanager
def _page_remedies() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise for_page(error) from None


def _apply(session: ScanSession, name: str, arguments: dict[str, Any]) -> None:
    if name not in _CHANGES:
        raise UsageError(f"{name[:40]!r} is not a change")
    try:
        _CHANGES[name](**arguments | {"session": session})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
