"""A test file that pytest passes over protects nothing, and nothing else would say so."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_every_test_file_is_collected():
    """Asks a pytest of its own, so the answer does not depend on what this run selected."""
    environment = {name: text for name, text in os.environ.items() if "PYTEST" not in name}
    listing = subprocess.run(
        [sys.executable, "-m", "pytest", "--collect-only", "-qq", "-rs", "-p", "no:cacheprovider"],
        cwd=ROOT,
        env=environment | {"CI": ""},
        capture_output=True,
        text=True,
    )
    assert listing.returncode == 0, listing.stdout + listing.stderr
    # A file that skips itself as a whole was found, and the run reports it.
    found = re.findall(r"^(?:SKIPPED \[\d+\] )?(tests\S+\.py):", listing.stdout, re.MULTILINE)
    missed = set(ROOT.glob("tests/**/test_*.py")) - {ROOT / name for name in found}
    assert not missed, f"not collected: {', '.join(sorted(map(str, missed)))}"
