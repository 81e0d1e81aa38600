import os
import shutil

import pytest

from tests.history.projects import Project, published


@pytest.fixture(autouse=True)
def no_disk_sync(monkeypatch):
    """These tests commit hundreds of times, and none can tell whether the disk was flushed."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="session")
def three_releases(tmp_path_factory):
    """Release 2 raises NL18 by 100 m, and release 3 raises NL17 by 40 m."""
    project = Project(tmp_path_factory.mktemp("releases"))
    copies = {}
    for number, (west, rise_m) in enumerate([(-76, 0), (-76, 100), (-82, 40)], 1):
        project.raise_cell(west, rise_m)
        project.build()
        copies[number] = published(project.db)
    return project.folder, copies


@pytest.fixture
def project(three_releases, tmp_path):
    """A copy of that project. `copies` has the bytes that each release had."""
    project = Project(shutil.copytree(three_releases[0], tmp_path / "project"), wests=())
    project.copies = dict(three_releases[1])
    return project
