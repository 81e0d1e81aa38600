"""What every benchmark shares: timing whole processes, and the rows that they report.

A benchmark module has `run(work, scale)`, which yields `Row`s. `work` is an empty folder, and
`scale` is 1 or 10: how many times the usual size. It raises `Missing` for an absent peer or data.
"""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(os.environ.get("TERRAIN_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
TERRAIN = Path(sys.executable).with_name("terrain")
MAX_MB = 1024


class Missing(Exception):
    """A peer or a data folder that is not installed."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_mb: float  # This counts the process and its children together.
    stdout: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"


@dataclass(frozen=True)
class Row:
    job: str
    ours: object  # It is a Timing, or a figure with its unit.
    peer: str = ""  # It is the peer's name and figure, or "missing".
    target: str = ""
    is_met: bool | None = None  # None where there is no target, or no peer to judge it by


def reference(relative: str) -> Path:
    """A file or folder of the real data, such as "data/dted/canada" or "tools/make_scan.py"."""
    if not (SHARED / relative).exists():
        raise Missing(f"the reference data, {relative}")
    return SHARED / relative


def run_tool(name: str, *arguments: object) -> str:
    """What a script of the reference data prints. It is not timed."""
    command = [sys.executable, str(reference(f"tools/{name}.py")), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def score_dem(dem: Path, truth: Path, interval_m: float) -> dict[str, float]:
    return json.loads(run_tool("score_dem", dem, truth, interval_m))


def in_grass(script: str, like: Path) -> list[object]:
    """The command that runs a shell script in GRASS, in the CRS of `like`. Arguments may follow."""
    return ["grass", "--tmp-location", like, "--exec", "sh", "-c", script, "sh"]


def has_peer(program: str) -> bool:
    return shutil.which(program) is not None


def measure(
    *commands: Sequence[object], before: Callable[[], object] | None = None, repeats: int = 3
) -> Timing:
    """The best of `repeats` runs of the commands in turn. `before` is not timed."""
    runs = []
    for _ in range(repeats):
        if before:
            before()
        parts = [_run([str(word) for word in command]) for command in commands]
        seconds, peak_mb = sum(p.seconds for p in parts), max(p.peak_mb for p in parts)
        runs.append(Timing(seconds, peak_mb, parts[-1].stdout))
    return best(runs)


def best(runs: Sequence[Timing]) -> Timing:
    """The quickest run, with the most memory that any took."""
    quickest = min(runs, key=lambda run: run.seconds)
    return Timing(quickest.seconds, max(run.peak_mb for run in runs), quickest.stdout)


def remove(*paths: Path) -> None:
    for path in paths:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def _run(command: list[str]) -> Timing:
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    peaks_kb: dict[int, int] = {}
    samples_kb = [0]
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            alive = _family(process.pid)
            peaks_kb.update({pid: kb for pid in alive if (kb := _peak_kb(pid))})
            samples_kb.append(sum(peaks_kb.get(pid, 0) for pid in alive))

    watcher = threading.Thread(target=watch)
    watcher.start()
    stdout, stderr = process.communicate()
    seconds = time.perf_counter() - started
    done.set()
    watcher.join()
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)[:300]} failed:\n{stderr[-2000:]}")
    return Timing(seconds, max(samples_kb) / 1024, stdout)


def _family(pid: int) -> list[int]:
    members = [pid]
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                members += _family(int(child))
    return members


def _peak_kb(pid: int) -> int:
    """Its highest resident size so far. Pages shared with its parent count twice."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0
