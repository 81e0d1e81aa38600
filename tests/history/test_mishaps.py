"""No order of changes, and no failure at any step of one, loses a release."""

import contextlib
import errno
import itertools
import os
import random
import shutil
from pathlib import Path

import pytest

from pipelines.maintain import patch, rollback, update
from pipelines.runtime.publish import publishing, stage
from pipelines.store.commit import commit_database
from pipelines.store.kept_faults import history_faults
from pipelines.store.releasing import stage_release
from terrain_io import Release, history
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import read_manifest
from terrain_io.pagefile.releases import History
from tests.history.projects import Project, published


def assert_kept(db, copies, scratch):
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
    dice, project = random.Random(seed), Project(tmp_path)
    project.build()
    copies, done = {1: published(project.db)}, set()
    for _ in range(16):
        action, keep = dice.choice(["build", "build", "rollback", "patch", "prune"]), 1000
        number = dice.choice(list(copies))
        if action == "rollback":
            rollback(project.db, number, "by chance")
        elif action == "patch":
            shutil.rmtree(tmp_path / "copy", ignore_errors=True)
            update(tmp_path / "copy", f"{project.db}@{number}")
            patch(project.db, number, tmp_path / "p", overwrite=True)
            update(tmp_path / "copy", tmp_path / "p")
            assert published(tmp_path / "copy") == published(project.db)
        else:
            keep = dice.randint(1, 4) if action == "prune" else keep
            cell = project.raise_cell(west := dice.choice([-82, -76, -70]), dice.randint(0, 2))
            if west == -70 and dice.random() < 0.5:
                cell.unlink()
            project.build(
                accept=True, keep_releases=keep, layout=dice.choice(["imw"] * 3 + ["zone"])
            )
        if published(project.db) != copies[max(copies)]:
            copies[max(copies) + 1] = published(project.db)
        copies = dict(list(copies.items())[-keep:])
        assert_kept(project.db, copies, tmp_path / "scratch")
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
    pass


@pytest.mark.parametrize("action", ["prune", "rollback", "update"])
@pytest.mark.parametrize("is_kill", [False, True])
def test_a_failure_at_every_step(project, tmp_path, monkeypatch, action, is_kill):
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
    for step in itertools.count():
        shutil.rmtree(db, ignore_errors=True)
        shutil.copytree(project.db, db)
        calls = itertools.count()

        def failing(real, step=step, calls=calls):
            def call(*arguments, **keywords):
                count = next(calls)
                if is_kill and count >= step:  # a killed process does no tidying either
                    raise Killed
                if count == step:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments, **keywords)

            return call

        with monkeypatch.context() as patched, contextlib.suppress(OSError, Killed):
            patched.setattr(os, "fsync", lambda descriptor: None)
            for owner, name in [
                (os, "replace"),
                (Path, "write_bytes"),
                (Path, "unlink"),
                (Path, "hardlink_to"),
            ]:
                patched.setattr(owner, name, failing(getattr(owner, name)))
            run()
        if next(calls) <= step:
            break
        with monkeypatch.context() as patched:
            patched.setattr(os, "fsync", lambda descriptor: None)
            run()
            assert published(db) == copies[4]
            assert_kept(db, copies, tmp_path / "scratch")
    assert step > 15
