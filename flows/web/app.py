"""What both pages' servers share: the static files, the guard, and errors as messages.

The guard keeps other web sites out. There is no login, so the browser's own headers must tell.
"""

import ipaddress
import json
import mimetypes
import re
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from xstatic.pkg import leaflet

from terrain_io.support.errors import TerrainError, UsageError, findings_of
from terrain_io.support.findings import Finding, findings_json

_STATIC = Path(__file__).with_name("static")
MAX_BODY_BYTES = 64 * 1024
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)
_SAFEGUARDS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # tomorrow the same address may show another terrain
}
# A report has its styles and maps within it. It may run nothing, and load nothing else.
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox"
)


def create_app(page: str, routes: APIRouter, host: str) -> FastAPI:
    """Make the app. No route takes a path: it serves only static files and what was opened."""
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
    """Answer in JSON: quicker than FastAPI's encoder on long lists, and safe with any name."""
    return Response(json.dumps(value, allow_nan=False), status, media_type="application/json")


def as_png(content: bytes) -> Response:
    return Response(content, media_type="image/png")


def as_report(content: bytes) -> Response:
    return HTMLResponse(content, headers={"Content-Security-Policy": _REPORT_POLICY})


def as_download(content: bytes, name: str, findings: Iterable[Finding] = ()) -> Response:
    """Answer with a file to save. Its `findings` go in a header, for the page to show."""
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Findings": json.dumps(findings_json(findings)),
    }
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return Response(content, media_type=kind, headers=headers)


def _explain(_: Request, error: Exception) -> Response:
    message, findings = str(error), findings_of(error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        name = next(part for part in reversed(first["loc"]) if isinstance(part, str))
        message = f"{name.replace('_', ' ')}: {first['msg'].split(', unable')[0].lower()}"
        findings = [UsageError(message).finding]
    return as_json({"error": message, "findings": findings_json(findings)}, 400)


class Guard:
    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app, self._host = app, host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SAFEGUARDS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, send_safely)

    def _refusal(self, path: str, headers: Mapping[str, str]) -> tuple[int, str] | None:
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            return 403, "the request names another host. Use the address that was printed."
        # A link from elsewhere may open the page, but nothing else.
        is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if headers.get("origin", f"http://{host}") != f"http://{host}" or (
            is_foreign and path != "/"
        ):
            return 403, "the request comes from another web site"
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"a request must state its length, of at most {MAX_BODY_BYTES} bytes"
        return None

    def _is_ours(self, host: str) -> bool:
        """Check the host's name, as only that can be rebound. Any port will do, as over SSH."""
        if not (parts := _HOST.fullmatch(host)):
            return False
        name = parts[1] or parts[2]
        if is_loopback(name) or name == self._host:
            return True
        is_this_machine = bool(_address(name)) or name == socket.gethostname().lower()
        return is_this_machine and not is_loopback(self._host)


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
