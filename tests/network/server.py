"""A web server on loopback that serves a folder by range, and misbehaves to order."""

import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import xxhash


@dataclass
class Site:
    folder: Path
    url: str = ""
    has_ranges: bool = True
    has_etags: bool = True
    requests: list = field(default_factory=list)  # Each is (method, target, headers).
    sent_bytes: int = 0
    cut_after_bytes: int | None = None
    intercept: object = None  # Given a handler, it may return (status, headers, body).

    def targets(self, method=None):
        return [target for own, target, _ in self.requests if method in (None, own)]

    def forget(self):
        self.requests.clear()
        self.sent_bytes = 0


def page(*links, extra=""):
    body = "".join(f'<a href="{link}">{link}</a>' for link in links)
    return 200, {"Content-Type": "text/html"}, f"<html><body>{body}{extra}</body></html>".encode()


class _Server(ThreadingHTTPServer):
    request_queue_size = 64
    daemon_threads = False


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        site = self.server.site
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        site.requests.append((self.command, self.path, self.headers))
        status, headers, body = (site.intercept and site.intercept(self)) or self.serve(site)
        self.send_response(status)
        for name, value in {"Content-Length": len(body), "Connection": "close", **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            body = body[: site.cut_after_bytes]
            with self.server.lock:
                site.sent_bytes += len(body)
            with suppress(ConnectionError):
                self.wfile.write(body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    def serve(self, site):
        name = urlsplit(self.path).path
        path = site.folder / unquote(name).lstrip("/")
        if self.command == "PUT":
            if "Content-Length" not in self.headers:
                return 411, {}, b""
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.body)
            return 201, {}, b""
        if not path.exists():
            return 404, {}, b""
        if self.command == "DELETE":
            path.unlink()
            return 204, {}, b""
        if path.is_dir() and not name.endswith("/"):
            return 301, {"Location": f"{name}/"}, b""
        if path.is_dir():
            below = (quote(p.name) + "/" * p.is_dir() for p in sorted(path.iterdir()))
            return page("../", "?C=N;O=D", *below)
        return self.file(site, path.read_bytes())

    def file(self, site, data):
        etag = f'"{xxhash.xxh3_128_hexdigest(data)}"'
        headers = {"ETag": etag} if site.has_etags else {}
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not (asked and site.has_ranges) or self.headers.get("If-Range", etag) != etag:
            return 200, headers, data
        first, last = int(asked[1]), min(int(asked[2] or len(data)), len(data) - 1)
        headers["Content-Range"] = f"bytes {first}-{last}/{len(data)}"
        return 206, headers, data[first : last + 1]

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    folder.mkdir(parents=True, exist_ok=True)
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.site = Site(folder, f"http://127.0.0.1:{server.server_port}")
        server.lock = threading.Lock()
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server.site
        finally:
            server.shutdown()
            thread.join()
