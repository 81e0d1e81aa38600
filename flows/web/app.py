"""What both pages' servers share: the static files, the guard, and errors as messages."""

import json
import mimetypes
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from xstatic.pkg import leaflet

from flows.web.guard import Guard
from terrain_io.errors import TerrainError

_STATIC = Path(__file__).with_name("static")


def create_app(page: str, routes: APIRouter, host: str) -> FastAPI:
    """No route takes a path: only the static files and what was opened can be reached."""
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may say otherwise
    app = FastAPI(openapi_url=None)
    app.add_middleware(Guard, host=host)
    for kind in (TerrainError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    app.include_router(routes, prefix="/api")
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR))

    @app.get("/")
    def front_page() -> FileResponse:
        return FileResponse(_STATIC / page)

    return app


def as_json(value: Any, status: int = 200) -> Response:
    """Quicker than FastAPI's own encoder on long lists, and safe with any file's name."""
    return Response(json.dumps(value, allow_nan=False), status, media_type="application/json")


def as_png(content: bytes) -> Response:
    return Response(content, media_type="image/png")


def as_download(content: bytes, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return Response(content, media_type=kind, headers=headers)


def _explain(_: Request, error: Exception) -> Response:
    message = str(error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        name = next(part for part in reversed(first["loc"]) if isinstance(part, str))
        message = f"{name.replace('_', ' ')}: {first['msg'].split(', unable')[0].lower()}"
    return as_json({"error": message}, 400)
