import numpy as np
import pytest

from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.strokes import trace_strokes
from tests.scans import sheets


@pytest.fixture(scope="session")
def strokes():
    return trace_strokes(np.asarray(sheets.bilevel().convert("L")))


@pytest.fixture(scope="session")
def network(strokes):
    return connect(strokes)
