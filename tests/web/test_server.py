"""The command, and who may talk to it."""

import http.client
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from PIL import Image

from flows.web.server import listen
from terrain_io.exchange.images import is_scan
from tests.makers import write_geotiff
from tests.web.sheet import CRS, files_in, on_ring


@pytest.mark.parametrize("is_a_scan", [True, False])
def test_the_command_serves_on_loopback_until_interrupted(sheet, database, is_a_scan):
    # A test run that was started in the background passes on a SIGINT that is ignored.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = [sys.executable, "-c", f"{script}; from flows.cli import main; main()"]
    arguments = ["serve", str(sheet if is_a_scan else database), "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *arguments], **pipes) as server:
        try:
            address = server.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            page = httpx.get(address, trust_env=False, timeout=60).text
            assert ("Contour interval" in page) == is_a_scan
            server.send_signal(signal.SIGINT)
            assert "Traceback" not in server.communicate(timeout=60)[1]
        finally:
            server.kill()


def test_what_cannot_be_served_is_refused_at_once(terrain, tmp_path, sheet, database):
    (tmp_path / "broken.png").write_bytes(b"not a picture")
    with listen("127.0.0.1", 0) as taken:
        for arguments, code, words in [
            ([tmp_path / "nothing"], 1, "does not exist"),
            ([tmp_path / "broken.png"], 1, "is not a TIFF, PNG or JPEG"),
            ([sheet, "--interval", 0], 2, "not a contour interval"),
            ([database, "--interval", 20], 2, "is not taken for a scan"),
            ([sheet], 1, "Choose another --port"),
        ]:
            outcome = terrain("serve", *arguments, "--port", taken.getsockname()[1])
            assert (outcome.code, words in outcome.err) == (code, True), outcome.err


def test_a_tiff_is_a_scan_or_a_dem_by_its_pixels(tmp_path, sheet):
    Image.open(sheet).convert("1").save(tmp_path / "bits.tif")
    Image.fromarray(np.ones((9, 9), "u2")).save(tmp_path / "deep.TIF")
    for kind in ("u1", "u2", "i2", "f4"):
        write_geotiff(tmp_path / f"{kind}.tif", np.ones((9, 9), kind), CRS, 4e5, 5e6, 5)
    scans = {path.stem for path in tmp_path.iterdir() if is_scan(path)}
    assert scans == {"sheet", "bits", "deep", "u1"}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "127.0.0.1.elsewhere.example"},
        {"Host": "192.0.2.1"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_a_foreign_host_or_origin_is_refused(labelled_scan, headers):
    served, sheet = labelled_scan
    files = files_in(sheet.parent)
    label = {"place": on_ring(100), "height": "140"}
    assert served.client.get("/api/status", headers=headers).status_code == 403
    reply = served.client.post("/api/changes/label_line", json=label, headers=headers)
    assert reply.status_code == 403
    assert files_in(sheet.parent) == files


def test_our_own_page_is_let_in_through_a_tunnel_or_a_link(sheet, serve_scan):
    client = serve_scan(sheet).client
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.get("/api/sheet", headers=tunnel).status_code == 200
    page = client.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.status_code == 200
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert client.post("/api/changes/undo", content=b" " * 70_000).status_code == 413


def test_no_other_file_is_served(sheet, serve_scan):
    secret = sheet.with_name("secret.txt")
    secret.write_text("private")
    address = urlsplit(serve_scan(sheet).url)
    for path, status in [
        ("/static/style.css", 200),
        ("/secret.txt", 404),
        ("/static/../app.py", 404),
        ("/static/%2e%2e/app.py", 404),
        ("/leaflet/../__init__.py", 404),
        (f"/static/{secret}", 404),
        ("/docs", 404),
    ]:
        connection = http.client.HTTPConnection(address.netloc)  # httpx would normalise the paths.
        connection.request("GET", path)
        assert connection.getresponse().status == status, path
        connection.close()
