"""Real scheduler and worker processes, on loopback."""

import pickle

from pipelines.build.run import build
from pipelines.runtime.workers import Workers
from tests.makers import build_database, data_files, write_dted, write_recipe

# This is loaded into one worker, which then dies in the middle of its first output file.
KILL_WORKER = """
import os, signal
from pipelines.build import compute
compute.stage = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(
    terrain, project, port, start, until, tmp_path
):
    address, neutral = f"tcp://127.0.0.1:{port}", tmp_path / "cluster"
    neutral.mkdir()
    (neutral / "kill_worker.py").write_text(KILL_WORKER)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("dask", "scheduler", "--port", port, *local, cwd=neutral)
    worker = ["dask", "worker", address, "--nthreads", 1, "--no-nanny", *local]
    doomed = start(*worker, "--preload", "kill_worker.py", cwd=neutral)
    until(lambda: "Registered to" in doomed.log.read_text(), scheduler)
    run = start("terrain", "build", project, "--scheduler", address)
    until(lambda: doomed.poll() is not None, run)
    start(*worker, cwd=neutral)
    assert (run.wait(600), doomed.returncode) == (0, -9), run.log.read_text()
    assert data_files(tmp_path / "db") == data_files(
        build_database(tmp_path, "dted", output="here")
    )
    options = "--to", "geotiff", "--scheduler", address
    assert terrain("convert", tmp_path / "db", tmp_path / "tiles", *options).code == 0
    assert len(list((tmp_path / "tiles").glob("*.tif"))) == 3


def test_only_paths_and_windows_travel(tmp_path):
    sizes = []

    class Measuring(Workers):
        def map(self, label, function, items, **options):
            sizes.extend(len(pickle.dumps((function, item))) for item in items)
            return super().map(label, function, items, **options)

    write_dted(tmp_path / "dted", -76, 45, shape=(601, 601))
    build(write_recipe(tmp_path, "dted"), workers=Measuring(1))
    assert 0 < max(sizes) < 5000


def test_a_scheduler_that_is_not_there(terrain, project, port, monkeypatch):
    monkeypatch.setattr("pipelines.runtime.cluster._CONNECT_TIMEOUT_S", 0.2)
    outcome = terrain("build", project, "--scheduler", f"tcp://127.0.0.1:{port}")
    assert (outcome.code, "no dask scheduler answers" in outcome.err) == (1, True)
    assert not (project.parent / "db").exists()
