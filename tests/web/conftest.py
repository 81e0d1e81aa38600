import hashlib
import os
import pickle
import shutil
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import pytest

from flows.web.scan_app import scan_app
from flows.web.server import address_of, listen, serving
from flows.web.terrain_app import terrain_app
from pipelines.contours.scan import ScanFiles, reading
from pipelines.contours.scan.read import margin
from pipelines.contours.scan.trace import tracing
from terrain_io.typed.scan_settings import ScanSettings
from tests.makers import build_database, hills, write_dted
from tests.web.sheet import INTERVAL, draw_sheet, on_ring

LOOPBACK = "127.0.0.1"
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}",
]


_RESULTS_BY_INPUT = {}


@pytest.fixture(scope="module", autouse=True)
def examine_each_image_once():
    """Share the two slow, pure steps between the tests that give them the same pixels."""

    def cached(step):
        def run(pixels, *options):
            image = hashlib.sha256(pixels.tobytes()).digest(), pixels.shape
            # Some tests replace the reader of numbers, which changes what is traced.
            key = step, image, pickle.dumps(options), tracing.read_numbers
            if key not in _RESULTS_BY_INPUT:
                _RESULTS_BY_INPUT[key] = step(pixels, *options)
            return _RESULTS_BY_INPUT[key]

        return run

    with pytest.MonkeyPatch.context() as patch:
        for module, step in (reading, reading.trace_strokes), (margin, margin.find_frames):
            patch.setattr(module, step.__name__, cached(step))
        yield


_TLS_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Served:
    """A real server on loopback, and a client of it."""

    def __init__(self, app, port):
        listener = listen(LOOPBACK, port)
        self.url = address_of(listener)
        # The server speaks plain HTTP, and an empty TLS context saves loading every certificate.
        self.client = httpx.Client(
            base_url=self.url, trust_env=False, timeout=120, verify=_TLS_CONTEXT
        )
        self._running = ExitStack()
        self._running.enter_context(serving(app, listener))

    def stop(self):
        self.client.close()
        self._running.close()

    def get(self, path, **query):
        reply = self.client.get(f"/api/{path}", params=query)
        assert reply.status_code == 200, reply.text
        return reply

    def status(self):
        return self.get("status").json()

    def change(self, name, **arguments):
        reply = self.client.post(f"/api/changes/{name}", json=arguments)
        assert reply.status_code == 200, reply.text
        return self.status()

    def refusal(self, name, **arguments):
        reply = self.client.post(f"/api/changes/{name}", json=arguments)
        assert reply.status_code == 400, reply.text
        return reply.json()["error"]


@pytest.fixture(scope="module")
def in_background():
    """Run a function beside the next tests, and wait for it only when the module ends."""
    with ThreadPoolExecutor() as threads:
        yield threads.submit


@pytest.fixture
def serve(in_background):
    with ExitStack() as stack:

        def start(app, port=0):
            served = Served(app, port)
            stack.callback(in_background, served.stop)  # Stopping is mostly uvicorn's sleeping.
            return served

        yield start


@pytest.fixture
def serve_scan(serve):
    return lambda image, port=0, **settings: serve(
        scan_app(ScanFiles.beside(image), ScanSettings(**settings), LOOPBACK), port
    )


@pytest.fixture
def serve_terrain(serve):
    return lambda path: serve(terrain_app(path, None, None, LOOPBACK))


@pytest.fixture
def sheet(tmp_path):
    return draw_sheet(tmp_path / "sheet.png")


@pytest.fixture(scope="session")
def database(tmp_path_factory):
    """Two cells from 45 N, 76 W. They disagree on their edge, and the eastern one has a void."""

    def higher(lon, lat):
        is_void = (abs(lon + 74.5) < 0.1) & (abs(lat - 45.5) < 0.1)
        return np.where(is_void, -32767, hills(lon, lat) + 40)

    folder = tmp_path_factory.mktemp("web")
    write_dted(folder / "cells", -76, 45)
    write_dted(folder / "cells", -75, 45, higher)
    return build_database(folder, "cells")


@pytest.fixture(scope="module")
def served_database(database):
    """One server of `database` for a whole module, so that each tile is computed only once."""
    served = Served(terrain_app(database, None, None, LOOPBACK), 0)
    yield served
    served.stop()


@pytest.fixture(scope="module")
def labelled_scan(tmp_path_factory):
    """A served sheet with one label, shared by the tests that must leave it unchanged."""
    image = draw_sheet(tmp_path_factory.mktemp("labelled") / "sheet.png")
    served = Served(scan_app(ScanFiles.beside(image), ScanSettings(INTERVAL), LOOPBACK), 0)
    served.status()
    served.change("label_line", place=on_ring(160), height="100")
    yield served, image
    served.stop()


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no browser: install chromium, or set CHROMIUM to one")
    playwright = pytest.importorskip("playwright.sync_api", reason="no browser driver: playwright")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_OFFLINE)
        playwright.expect.set_options(timeout=60_000)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def tab(browser):
    """One tab serves a whole module, because opening a window costs more than most tests do."""
    return browser.new_page()


@contextmanager
def watching(page):
    """Fail on a script's error, a breach of the page's policy, or a request to anywhere else."""
    faults, requests = [], []
    listeners = {
        "pageerror": lambda error: faults.append(str(error)),
        "console": lambda line: "Security Policy" in line.text and faults.append(line.text),
        "request": lambda request: requests.append(request.url.removeprefix("blob:")),
    }
    page.set_viewport_size({"width": 1280, "height": 760})
    page.set_default_timeout(60_000)
    for event, listener in listeners.items():
        page.on(event, listener)
    yield page
    page.goto("about:blank")
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert faults == []
    assert [url for url in requests if not url.startswith((f"http://{LOOPBACK}:", "data:"))] == []


@pytest.fixture
def page(tab):
    with watching(tab):
        yield tab


@pytest.fixture
def own_page(browser):
    """A page in a new window, for a test that changes something which cannot be reset."""
    with browser.new_page() as page, watching(page):
        yield page
