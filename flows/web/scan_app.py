"""The routes behind the page that labels a scanned map."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI, Path, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict, ValidationError, validate_call

from flows.web.app import create_app, download_response, json_response, png_response
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.options import merge_with_saved
from pipelines.contours.scan.overlay import STATE_COLOURS
from pipelines.workbench.encoding import bytes_written_by
from pipelines.workbench.scan import changes
from pipelines.workbench.scan.drawing import Pyramid, line_pieces, shaded_preview
from pipelines.workbench.scan.reading import with_page_remedy
from pipelines.workbench.scan.session import ScanSession
from pipelines.workbench.scan.status import RESOLUTION_M, quality_status, saved_status, status
from terrain_io.exchange.dem import write_dem
from terrain_io.exchange.images import image_size
from terrain_io.support.errors import DataError, UsageError
from terrain_io.typed.scan_settings import ScanSettings

_validate_arguments = validate_call(
    config=ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
)
_CHANGES: dict[str, Callable[..., None]] = {
    change.__name__: _validate_arguments(change) for change in changes.ALL_CHANGES
}


def scan_app(files: ScanFiles, settings: ScanSettings, host: str) -> FastAPI:
    """Make the scan's app. The sheet is traced when the page first asks for its status."""
    # A missing guide is reported now, on the command line, and not later on the page.
    find_guides(merge_with_saved(files, settings)[0].guides, None, image_size(files.image))
    session = ScanSession(files, settings)
    pyramid = Pyramid(files.image)
    routes = APIRouter()

    @routes.get("/sheet")
    def sheet() -> Response:
        names = {"name": files.image.name, "path": str(files.image.resolve())}
        appearance = {
            "size": pyramid.size,
            "least_zoom": pyramid.min_zoom,
            "colours": STATE_COLOURS,
        }
        return json_response(names | appearance)

    @routes.get("/tiles/{zoom}/{x}/{y}.png")
    def tile(zoom: Annotated[int, Path(le=0)], x: int, y: int) -> Response:
        if zoom < pyramid.min_zoom:
            raise UsageError(f"the least zoom is {pyramid.min_zoom}")
        return png_response(pyramid.tile(zoom, x, y))

    @routes.get("/lines")
    def lines() -> Response:
        return json_response(line_pieces(session.network))

    @routes.get("/status")
    def current_status() -> Response:
        return json_response(status(session))

    @routes.post("/changes/{name}")
    def change(name: str, arguments: Annotated[dict[str, Any], Body()]) -> Response:
        with session.change_lock:
            _apply_change(session, name, arguments)
            return json_response(saved_status(session))

    @routes.get("/quality")
    def quality() -> Response:
        return json_response(quality_status(session))

    @routes.get("/preview.png")
    def preview() -> Response:
        with _page_remedies():
            return png_response(shaded_preview(session.read().scan))

    @routes.get("/dem.tif")
    def dem() -> Response:
        state = session.read()
        if state.faults:
            raise DataError(state.faults[0])
        with _page_remedies():
            surface = state.scan.dem(RESOLUTION_M)
        return download_response(
            bytes_written_by(lambda path: write_dem(surface, path), ".tif"), "dem.tif"
        )

    return create_app("scan.html", routes, host)


@contextmanager
def _page_remedies() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise with_page_remedy(error) from None


def _apply_change(session: ScanSession, name: str, arguments: dict[str, Any]) -> None:
    """Call the named function of `changes`, after checking the arguments against its types."""
    if name not in _CHANGES:
        raise UsageError(f"{name[:40]!r} is not a change")
    try:
        _CHANGES[name](**arguments | {"session": session})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
