import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.makers import write_dted, write_recipe

SCRIPTS = Path(sys.executable).parent


@pytest.fixture
def project(tmp_path):
    """A recipe in a folder that has its own flows/ and pipelines/, as many Prefect users' do."""
    for name in ("flows", "pipelines"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    for west in (-82, -76, -70):
        write_dted(tmp_path / "dted", west, 45)
    return write_recipe(tmp_path, "dted")


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def start(tmp_path):
    """Start an installed program in the background, its output in a log. It is ended afterwards."""
    processes = []

    def run(program, *arguments, cwd=tmp_path, **environment):
        log = tmp_path / f"{program}-{len(processes)}.log"
        with log.open("w") as output:
            command = [SCRIPTS / program, *map(str, arguments)]
            process = subprocess.Popen(
                command, stdout=output, stderr=output, cwd=cwd, env=os.environ | environment
            )
        process.log = log
        processes.append(process)
        return process

    yield run
    for process in reversed(processes):
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@pytest.fixture
def until():
    def wait(condition, process):
        """The limit only stops a hang; it measures nothing."""
        deadline = time.monotonic() + 600
        while not (found := condition()):
            assert process.poll() is None, process.log.read_text()
            assert time.monotonic() < deadline, process.log.read_text()
            time.sleep(0.3)
        return found

    return wait
