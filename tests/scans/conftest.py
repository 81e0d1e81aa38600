import hashlib
import pickle

import numpy as np
import pytest

from pipelines.contours.scan import reading
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.tracing import trace_strokes
from tests.scans import sheets


@pytest.fixture(scope="session")
def strokes_by_input():
    return {}


@pytest.fixture(autouse=True)
def trace_each_image_once(strokes_by_input, monkeypatch):
    """Share the slow step between the tests that give it the same pixels and options."""

    def trace(pixels, *options):
        key = hashlib.sha256(pixels.tobytes()).digest(), pixels.shape, pickle.dumps(options)
        if key not in strokes_by_input:
            strokes_by_input[key] = trace_strokes(pixels, *options)
        return strokes_by_input[key]

    monkeypatch.setattr(reading, "trace_strokes", trace)


@pytest.fixture
def without_margin_models(tmp_path, monkeypatch):
    """Save the time that goes on reading a margin, in tests that are not about margins."""
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(tmp_path / "no-models"))


@pytest.fixture(scope="session")
def strokes():
    return trace_strokes(np.asarray(sheets.bilevel().convert("L")))


@pytest.fixture(scope="session")
def network(strokes):
    return connect(strokes)
