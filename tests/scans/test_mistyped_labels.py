"""Mistyped labels on the sample sheet, whose own labels are all true."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.label.labelling import label_lines
from pipelines.demo.parts import add_scan
from terrain_io.typed.clicks import read_labels


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    add_scan(folder)
    return read_scan(folder / "scan/sheet.png", 20)


def mistyped(scan, at, error):
    labels = read_labels(scan.files.labels)
    labels[at] = replace(labels[at], elevation=labels[at].elevation + error)
    return labels[at], label_lines(scan.network, labels, 20)


def test_true_labels_are_in_no_conflict(scan):
    assert not scan.labelling.conflicts
    assert scan.quality.verdict == "good"


@pytest.mark.parametrize("error", [20, -100, 100, 1000])
def test_each_slip_is_named_and_no_other_label(scan, error):
    for at in range(len(read_labels(scan.files.labels))):
        slip, labelling = mistyped(scan, at, error)
        assert [each.label for each in labelling.conflicts if each.label] == [slip]


def test_a_slip_makes_no_mountain_and_no_good_verdict(scan):
    highest = int(np.argmax([label.elevation for label in read_labels(scan.files.labels)]))
    slipped = replace(scan, labelling=mistyped(scan, highest, 1000)[1])
    assert slipped.quality.verdict == "doubtful"
    assert np.nanmax(np.abs(slipped.dem(50).heights_m - scan.dem(50).heights_m)) < 10
