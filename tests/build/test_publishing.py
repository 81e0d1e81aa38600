"""Whenever a build stops, each file is wholly old or wholly new, and the next run finishes."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pipelines.build import compute
from pipelines.build.report import overview
from pipelines.build.run import build
from pipelines.runtime.publish import publishing
from pipelines.runtime.workers import Workers
from pipelines.store.verify import verify
from terrain_io import open_database
from tests.makers import data_files, hills, write_dted

# Runs the real command, but stops dead, as SIGKILL would, just before one of its renames.
KILLER = """
import os, signal, sys
from flows.cli import main
replace, left = os.replace, int(sys.argv[1])
def dying(source, target):
    global left
    left -= ".terrain" not in str(target) and "/history/" not in str(target)
    if left < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = dying
main(sys.argv[2:])
"""
# Runs it with workers that never finish NL19.
STALLER = """
import sys, time
from flows.cli import main
from pipelines.build import compute
stage = compute.stage
def stalling(staging, name, data):
    while name == "NL19" and not (staging.parents[2] / "go").exists():
        time.sleep(0.05)
    stage(staging, name, data)
compute.stage = stalling
main(sys.argv[1:])
"""


class Update:
    """A built data base whose sources have since changed: two files differ, one goes, one comes."""

    def __init__(self, recipe):
        self.recipe, self.folder, self._saved = recipe, recipe.parent / "db", recipe.parent / ".old"
        build(recipe, workers=Workers(1))
        self.old = self.published()
        shutil.copytree(self.folder, self._saved)
        shutil.rmtree(recipe.parent / "dted/w082")
        for west in (-88, -76, -70):
            write_dted(recipe.parent / "dted", west, 45, lambda lon, lat: hills(lon, lat) + 7)
        build(recipe, workers=Workers(1))
        self.new = self.published()
        self.restore()

    def published(self):
        return data_files(self.folder) | {
            "terrain.json": (self.folder / "terrain.json").read_bytes()
        }

    def restore(self):
        shutil.rmtree(self.folder)
        shutil.copytree(self._saved, self.folder)

    def assert_whole_then_finish(self):
        now = self.published()
        for name in self.old | self.new | now:
            assert now.get(name) in (self.old.get(name), self.new.get(name))
        summary = build(self.recipe, workers=Workers(1))
        if now != self.old:
            assert summary.reasons == {}  # A commit that began is finished, not computed again.
        assert self.published() == self.new
        assert verify(self.folder, workers=Workers(1)).ok
        assert sorted(path.name for path in (self.folder / ".terrain").iterdir()) == [
            "ledger.json",
            "receipts",
        ]
        assert "NL16" in (self.folder / "report/terrain-build.json").read_text()
        return summary


@pytest.fixture
def update(recipe):
    return Update(recipe)


def test_a_failure_at_every_step(update, monkeypatch):
    # Drawing writes nothing and a sync changes nothing that a test can see, but both are slow.
    maps = overview.draw_maps(open_database(update.folder), None)
    monkeypatch.setattr(overview, "draw_maps", lambda *arguments: maps)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    finished_states = []
    failures = [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
    for step, failure in enumerate(itertools.cycle(failures)):
        calls = itertools.count()

        def failing(real, step=step, calls=calls, failure=failure):
            def call(*arguments, **keywords):
                if next(calls) == step:
                    raise failure
                return real(*arguments, **keywords)

            return call

        with monkeypatch.context() as patch:
            for owner, name in (
                (os, "replace"),
                (os, "fsync"),
                (Path, "write_bytes"),
                (Path, "unlink"),
            ):
                patch.setattr(owner, name, failing(getattr(owner, name)))
            with contextlib.suppress(type(failure)):
                build(update.recipe, workers=Workers(1))
        if next(calls) <= step:
            break
        # Several failures leave the very same files, and those need finishing only once.
        state = {path: path.is_file() and path.read_bytes() for path in update.folder.rglob("*")}
        if state not in finished_states:
            finished_states.append(state)
            update.assert_whole_then_finish()
        update.restore()
    assert step > 40


@pytest.mark.parametrize("renames", range(4))
def test_a_real_kill_during_the_commit(update, renames):
    killed = subprocess.run([sys.executable, "-c", KILLER, str(renames), "build", update.recipe])
    assert killed.returncode == -signal.SIGKILL
    assert sum(data != update.old.get(name) for name, data in update.published().items()) == renames
    update.assert_whole_then_finish()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_build_stopped_midway_leaves_no_lock_and_keeps_its_work(terrain, update, ending):
    command = [sys.executable, "-c", STALLER, "build", update.recipe, "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            receipts = update.folder / ".terrain/staging/.terrain/receipts"
            while len(list(receipts.glob("*.json"))) < 2:
                assert process.poll() is None
                time.sleep(0.05)
            second = terrain("build", update.recipe)
            assert (second.code, "is locked: another build" in second.err) == (1, True)
            if ending == signal.SIGINT:
                os.killpg(process.pid, ending)  # A terminal signals the whole group.
                (update.recipe.parent / "go").touch()
            else:
                process.kill()  # Only the parent is killed, and its workers must follow.
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode in (-signal.SIGKILL, 130)
    assert update.published() == update.old
    assert {"NL16", "NL18"} <= set(update.assert_whole_then_finish().resumed)


def test_a_full_disk_is_explained(terrain, update):
    limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 20; exec "$@"', "-"]
    command = [*limited, Path(sys.executable).with_name("terrain"), "build", update.recipe]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (1, 1)
    assert "File too large" in outcome.stderr
    assert update.published() == update.old
    update.assert_whole_then_finish()


def test_a_file_that_fails_verification_is_not_published(terrain, update, monkeypatch):
    stage = compute.stage
    monkeypatch.setattr(
        compute,
        "stage",
        lambda folder, name, data: stage(folder, name, data[:-1024] if name == "NL18" else data),
    )
    outcome = terrain("build", update.recipe, "--workers", 1)
    assert (outcome.code, "failed verification" in outcome.err) == (1, True)
    assert update.published() == update.old


@pytest.mark.parametrize(
    "command", [["reindex"], ["convert", "--to", "imw", "--overwrite", "SOURCE"]]
)
def test_convert_and_reindex_respect_the_lock(terrain, update, command):
    with publishing(update.folder):
        words = [update.recipe.parent / ".old" if word == "SOURCE" else word for word in command]
        assert "is locked" in terrain(*words, update.folder).err
