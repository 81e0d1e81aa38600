"""Fetching the models that read print, and finding them in a folder of the user's choice."""

import hashlib
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml
from PIL import Image, ImageDraw, ImageFont

from pipelines.contours.scan.read import models, ocr
from terrain_io import FormatError, UsageError
from tests.scans import sheets

needs_models = pytest.mark.skipif(not models.can_read(), reason="there are no models")


def strip(words):
    image = Image.new("RGB", (150, 48), "white")
    ImageDraw.Draw(image).text((10, 4), words, "black", ImageFont.load_default(34))
    return image


@pytest.fixture(scope="module")
def published():
    """The makers' files, by their repositories' kinds: the characters are listed beside a model."""
    found = models.find_models()
    characters = ocr._alphabet(found, 18710)[1:-1]
    listed = yaml.safe_dump({"PostProcess": {"character_dict": characters}}, allow_unicode=True)
    unlisted = found.recogniser.read_bytes().replace(b"\tcharacter", b"\tsomething")
    return {
        ("det", "inference.onnx"): found.detector.read_bytes(),
        ("det", "inference.yml"): b"Global: {}",
        ("rec", "inference.onnx"): unlisted,
        ("rec", "inference.yml"): listed.encode(),
    }


def fetch(folder, files):
    """Run `terrain models` against a hub on loopback. Its client reads the address on import."""

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            *_, repository, _, revision, name = ["", "", "", *self.path.split("/")]
            body = files.get((repository[-8:-5], name), b"")
            self.send_response(200 if body else 403)
            self.send_header("X-Repo-Commit", revision)
            self.send_header("ETag", hashlib.sha256(body).hexdigest())
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        threading.Thread(target=hub.serve_forever, args=[0.01]).start()
        settings = {
            "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}",
            "HF_HOME": str(folder.with_name("hub")),
            "HF_HUB_OFFLINE": "0",
            "NO_PROXY": "127.0.0.1",
            "TERRAIN_OCR_MODELS": str(folder),
        }
        command = [sys.executable, "-c", "from flows.cli import main; main()", "models"]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
        hub.shutdown()
    return done


@needs_models
def test_fetched_models_read_print_and_are_not_fetched_twice(published, tmp_path, monkeypatch):
    folder = tmp_path / "models"
    done = fetch(folder, published)
    assert done.returncode == 0, done.stderr
    assert fetch(folder, {}).stdout == done.stdout
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(folder))
    assert ocr.read_strips([strip("4000")])[0] == "4000"

    shutil.copytree(folder, tmp_path / "part", ignore=shutil.ignore_patterns("*.yml"))
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(tmp_path / "part"))
    with pytest.raises(FormatError, match="comes with a list of 0"):
        ocr.read_strips([strip("4000")])


def test_a_hub_that_refuses_is_named_with_the_other_way(tmp_path):
    pytest.importorskip("huggingface_hub")
    done = fetch(tmp_path / "models", {})
    assert done.returncode == 1
    assert "PP-OCRv6_small_det_onnx could not be fetched" in done.stderr
    assert "TERRAIN_OCR_MODELS" in done.stderr


@needs_models
def test_a_scan_without_models_names_the_folder_and_the_command(terrain, tmp_path, monkeypatch):
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(tmp_path / "none"))
    refusal = terrain("scan", sheets.save_sheet(tmp_path, labels=[]))
    assert refusal.code == 2
    assert f"{tmp_path / 'none'} has no models: run `terrain models`" in refusal.err


@needs_models
def test_damaged_and_rival_models_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(tmp_path))
    for name in ("det.onnx", "rec.onnx"):
        (tmp_path / name).write_text("<html>Sign in</html>")
    with pytest.raises(FormatError, match=r"rec\.onnx: is no model"):
        ocr.read_strips([strip("20")])
    (tmp_path / "rec2.onnx").touch()
    with pytest.raises(UsageError, match="more than one"):
        models.find_models()
