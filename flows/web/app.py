"""Build the FastAPI app that both pages share: static files, security checks and errors."""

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

_STATIC_FOLDER = Path(__file__).with_name("static")
MAX_BODY_BYTES = 64 * 1024
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # Tomorrow, the same address may serve another terrain.
}
# A build's report embeds its styles and maps, so it needs no scripts and no other files.
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox"
)


def create_app(page: str, routes: APIRouter, host: str) -> FastAPI:
    """Make an app that serves the HTML file `page` at the root, and `routes` under /api."""
    mimetypes.add_type("text/javascript", ".js")  # The Windows registry may give another type.
    app = FastAPI(openapi_url=None)
    app.add_middleware(_SameOriginGuard, host=host)
    for kind in (TerrainError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _error_response)
    app.include_router(routes, prefix="/api")
    app.mount("/static", StaticFiles(directory=_STATIC_FOLDER))
    app.mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR))

    @app.get("/")
    def front_page() -> FileResponse:
        return FileResponse(_STATIC_FOLDER / page)

    return app


def json_response(value: Any, status: int = 200) -> Response:
    """Encode JSON directly, since FastAPI's encoder is slow on long lists."""
    # Escaping to ASCII also protects a file name that is not valid Unicode.
    return Response(json.dumps(value, allow_nan=False), status, media_type="application/json")


def png_response(content: bytes) -> Response:
    return Response(content, media_type="image/png")


def report_response(content: bytes) -> Response:
    return HTMLResponse(content, headers={"Content-Security-Policy": _REPORT_POLICY})


def download_response(content: bytes, name: str, findings: Iterable[Finding] = ()) -> Response:
    """Respond with a file to save. Any `findings` go in a header, for the page to show."""
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Findings": json.dumps(findings_json(findings)),
    }
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return Response(content, media_type=kind, headers=headers)


def _error_response(_: Request, error: Exception) -> Response:
    """Turn an error into a 400 response, with a message that the page can show."""
    message, findings = str(error), findings_of(error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        name = next(part for part in reversed(first["loc"]) if isinstance(part, str))
        message = f"{name.replace('_', ' ')}: {first['msg'].split(', unable')[0].lower()}"
        findings = [UsageError(message).finding]
    return json_response({"error": message, "findings": findings_json(findings)}, 400)


class _SameOriginGuard:
    """ASGI middleware that refuses requests from other web sites, and adds security headers.

    The workbench has no login, so it relies on the Host, Origin and Sec-Fetch-Site headers that the
    browser sends.
    """

    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app, self._host = app, host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, path: str, headers: Mapping[str, str]) -> tuple[int, str] | None:
        """Return the status and the reason for refusing a request, or None to allow it."""
        host = headers.get("host", "").lower()
        if not self._is_allowed_host(host):
            return 403, "the request names another host. Use the address that was printed."
        # A link from elsewhere may open the page, but nothing else.
        is_from_another_site = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        has_another_origin = headers.get("origin", f"http://{host}") != f"http://{host}"
        if has_another_origin or (is_from_another_site and path != "/"):
            return 403, "the request comes from another web site"
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"a request must state its length, of at most {MAX_BODY_BYTES} bytes"
        return None

    def _is_allowed_host(self, host: str) -> bool:
        """Check the Host header against DNS rebinding. Any port passes, so SSH tunnels work."""
        if not (parts := _HOST_HEADER.fullmatch(host)):
            return False
        name = parts[1] or parts[2]
        if is_loopback(name) or name == self._host:
            return True
        is_this_machine = bool(_parse_ip_address(name)) or name == socket.gethostname().lower()
        return is_this_machine and not is_loopback(self._host)


def is_loopback(host: str) -> bool:
    address = _parse_ip_address(host)
    return address.is_loopback if address else host == "localhost"


def _parse_ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
