import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from flows.cli import main
from pipelines.runtime.processes import sharing_worker_pools

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--pin-digests", action="store_true", help="Write samples/digests.json.")
    parser.addoption("--pin-released", action="store_true", help="Add to samples/released.json.")


def pytest_configure(config):
    # The command sets this too. BLAS threads wait busily, which is very slow on a loaded machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    home = tempfile.TemporaryDirectory(prefix="prefect-home-")
    config.add_cleanup(home.cleanup)
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = home.name
    os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    os.environ["DO_NOT_TRACK"] = "1"


@pytest.fixture(scope="session", autouse=True)
def one_pool():
    """Once a library has left a thread, workers are spawned; each would import everything anew."""
    with sharing_worker_pools():
        yield


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout: real data under data/, generators under tools/."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real test data is not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """The manual's sample, built. Copy it before changing anything in it."""
    from pipelines.build import build
    from pipelines.demo import write_demo

    folder = tmp_path_factory.mktemp("docs") / "sample"
    build(write_demo(folder))
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def terrain(capsys, request):
    """Run the `terrain` command in this process. A crash fails the test."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        outcome = Outcome(stop.value.code or 0, *capsys.readouterr())
        command = " ".join(map(str, ("terrain", *arguments)))
        request.node.add_report_section("call", f"stderr of `{command}`", outcome.err)
        assert "error: unexpected" not in outcome.err
        return outcome

    return run


def pytest_sessionfinish(session):
    """CI with the real data has everything that a test needs, so a skip there is a fault."""
    is_strict = os.environ.get("CI", "").lower() == "true" and (SHARED / "data").is_dir()
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if not is_strict or not reporter or hasattr(session.config, "workerinput"):
        return
    for report in reporter.stats.get("skipped", []):
        reporter.write_line(f"\nerror: {report.nodeid} was skipped, which CI forbids", red=True)
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
