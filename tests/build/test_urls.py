"""Sources and outputs on a web server of our own, on loopback."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from pipelines.build.run import build
from pipelines.runtime.network import transfers
from tests.makers import build_database, data_files, write_dted, write_recipe


@pytest.fixture
def web(recipe, monkeypatch):
    monkeypatch.setattr(transfers, "RETRY_PAUSES_S", (0.001, 0.001))
    state = SimpleNamespace(fetched=[], is_failing=False)

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            state.fetched.append(self.path)
            super().do_GET()

        def send_head(self):
            return self.send_error(503) if state.is_failing else super().send_head()

        def date_time_string(self, timestamp=None):
            """Date the files an hour back, since the client waits a second on a brand new one."""
            return super().date_time_string(timestamp and timestamp - 3600)

        def do_PUT(self):
            target = Path(self.translate_path(self.path))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(201)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=recipe.parent)) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        yield state
        server.shutdown()
        thread.join()


@pytest.mark.parametrize(
    "form",
    [
        "{url}/dted",
        "{url}/dted/",
        "/vsicurl/{url}/dted",
        "{url}/dted/*/*.dt0",
        "file://{folder}/dted",
    ],
)
def test_a_url_gives_the_same_bytes(recipe, web, form):
    path = form.format(url=web.url, folder=recipe.parent)
    assert data_files(build_database(recipe.parent / "far", path)) == data_files(
        build_database(recipe.parent, "dted")
    )


def test_only_what_changed_is_fetched_again(recipe, web):
    far = write_recipe(recipe.parent / "far", f"{web.url}/dted")
    build(far)
    write_dted(recipe.parent / "dted", -75, 45)
    (recipe.parent / "dted/w070/n45.dt0").unlink()
    web.fetched.clear()
    summary = build(far)
    assert [path for path in web.fetched if path.endswith(".dt0")] == ["/dted/w075/n45.dt0"]
    assert (summary.reasons, summary.removed) == (
        {"NL18": f"{web.url}/dted/w075/n45.dt0 was added"},
        ["NL19"],
    )


def test_a_server_that_fails_changes_nothing(terrain, recipe, web):
    folder = build_database(recipe.parent / "far", f"{web.url}/dted", on_error="skip")
    before, web.is_failing = data_files(folder), True
    outcome = terrain("build", folder.parent / "recipe.toml")
    assert (outcome.code, "HTTP 503" in outcome.err, data_files(folder)) == (1, True, before)
    web.is_failing = False
    outcome = terrain("build", write_recipe(folder.parent, f"{web.url}/lost.dt0"))
    assert (outcome.code, f"{web.url}/lost.dt0: does not exist" in outcome.err) == (1, True)


def test_passwords_and_signatures_are_not_stored(recipe, web):
    url = web.url.replace("//", "//user:hunter2@") + "/dted/w076/n45.dt0?signature=hunter2"
    folder = build_database(recipe.parent / "far", url)
    assert list(data_files(folder)) == ["NL18"]
    assert [
        p for p in folder.rglob("*") if p.is_file() and b"hunter2" in bytes(p) + p.read_bytes()
    ] == []


def test_convert_to_a_url_and_back(terrain, recipe, web):
    folder = build_database(recipe.parent, "dted")
    assert terrain("convert", folder, f"{web.url}/up", "--to", "geotiff").code == 0
    assert sorted(path.name for path in (recipe.parent / "up").iterdir()) == [
        "NL17.tif",
        "NL18.tif",
        "NL19.tif",
    ]
    assert "--overwrite" in terrain("convert", folder, f"{web.url}/up", "--to", "geotiff").err
    assert terrain("convert", f"{web.url}/up", recipe.parent / "back", "--to", "imw").code == 0
    assert data_files(recipe.parent / "back") == data_files(folder)
