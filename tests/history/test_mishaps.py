"""No order of changes, and no failure at any step of one, loses a release."""

import contextlib
import errno
import itertools
import os
import random
import re
import shutil
from pathlib import Path

import pytest

from pipelines.maintain import patch, rollback, update
from pipelines.runtime.publish import publishing, stage
from pipelines.store.commit import commit_database
from pipelines.store.companion_faults import history_faults
from pipelines.store.releasing import stage_release
from terrain_io import Release, history
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import read_manifest
from terrain_io.pagefile.releases import History
from tests.history.projects import Project, published
from tests.maintain.damage import files_of


def assert_releases_intact(db, copies, scratch):
    """Check each release against its copy, and that the history holds nothing else."""
    assert [each.number for each in history(db)] == list(copies)
    for number, expected in copies.items():
        shutil.rmtree(scratch, ignore_errors=True)
        update(scratch, f"{db}@{number}")
        assert published(scratch) == expected
    assert not list(history_faults(History(LocalFolder(db))))
    needed = {data for copy in copies.values() for data in copy.values()}
    assert all(path.read_bytes() in needed for path in db.glob("history/files/*/*[0-9x]"))
    origins = {db / name for each in history(db) for name in each.origins.values()}
    assert set(db.glob("history/files/*/*.origins")) == origins


@pytest.mark.parametrize("seed", range(2))
def test_random_builds_rollbacks_prunes_and_patches(tmp_path, seed):
    rng, project = random.Random(seed), Project(tmp_path)
    project.build()
    copies, done = {1: published(project.db)}, set()
    for _ in range(16):
        action, keep = rng.choice(["build", "build", "rollback", "patch", "prune"]), 1000
        number = rng.choice(list(copies))
        if action == "rollback":
            rollback(project.db, number, "by chance")
        elif action == "patch":
            shutil.rmtree(tmp_path / "copy", ignore_errors=True)
            update(tmp_path / "copy", f"{project.db}@{number}")
            patch(project.db, number, tmp_path / "p", overwrite=True)
            update(tmp_path / "copy", tmp_path / "p")
            assert published(tmp_path / "copy") == published(project.db)
        else:
            keep = rng.randint(1, 4) if action == "prune" else keep
            cell = project.raise_cell(west := rng.choice([-82, -76, -70]), rng.randint(0, 2))
            if west == -70 and rng.random() < 0.5:
                cell.unlink()
            project.build(
                accept=True, keep_releases=keep, layout=rng.choice(["imw"] * 3 + ["zone"])
            )
        if published(project.db) != copies[max(copies)]:
            copies[max(copies) + 1] = published(project.db)
        copies = dict(list(copies.items())[-keep:])
        assert_releases_intact(project.db, copies, tmp_path / "scratch")
        done.add(action)
    assert len(done) == 4


def release_and_prune(db, source):
    """Publish another data base's files, as a build that keeps two releases would."""
    with publishing(db) as publication:
        manifest, previous = read_manifest(source), read_manifest(db)
        for name in manifest.files:
            stage(publication.staging, name, (source / name).read_bytes())
        release = stage_release(publication, manifest, previous, Release(), keep=2)
        commit_database(publication, manifest, previous, list(manifest.files), release=release)


class Killed(BaseException):
    """Stands for the death of the process, which no `except Exception` can catch."""


def state_of(folder):
    """Every file in a folder with its bytes, apart from the times of the releases."""
    return frozenset(
        (name, re.sub(rb'"time": "[^"]*"', b"", data)) for name, data in files_of(folder).items()
    )


def fails_at(step, run, monkeypatch, *, is_kill):
    """Make the file operation with this number fail. Returns False if `run` never reaches it."""
    calls = itertools.count()

    def failing(real):
        def call(*arguments, **keywords):
            count = next(calls)
            if is_kill and count >= step:  # A killed process cannot tidy up either.
                raise Killed
            if count == step:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments, **keywords)

        return call

    with monkeypatch.context() as patched, contextlib.suppress(OSError, Killed):
        patched.setattr(os, "replace", failing(os.replace))
        for name in "write_bytes", "unlink", "hardlink_to":
            patched.setattr(Path, name, failing(getattr(Path, name)))
        run()
    return next(calls) > step


@pytest.mark.parametrize("action", ["prune", "rollback", "update"])
def test_a_full_disk_or_a_kill_at_any_step_loses_no_release(project, tmp_path, monkeypatch, action):
    db, copies, first = tmp_path / "db", project.copies, tmp_path / "first"
    shutil.rmtree(project.db / ".terrain")
    update(first, f"{project.db}@1")
    patch(f"{project.db}@1", 3, tmp_path / "p")
    run = {
        "prune": lambda: release_and_prune(db, first),
        "rollback": lambda: rollback(db, 1, "wrong cells"),
        "update": lambda: update(db, tmp_path / "p"),
    }[action]
    copies = ({3: copies[3]} if action == "prune" else copies) | {4: copies[1]}
    # Many failures leave the same files behind, so each state is retried and checked only once.
    retried, checked = set(), set()
    for is_kill in False, True:
        for step in itertools.count():
            shutil.rmtree(db, ignore_errors=True)
            shutil.copytree(project.db, db)
            if not fails_at(step, run, monkeypatch, is_kill=is_kill):
                break
            if (state := state_of(db)) in retried:
                continue
            retried.add(state)
            run()
            if (state := state_of(db)) not in checked:
                checked.add(state)
                assert published(db) == copies[4]
                assert_releases_intact(db, copies, tmp_path / "scratch")
        assert step > 15
