"""Every public function and class has a NumPy-style docstring, whose example runs."""

import dataclasses
import doctest
import enum
import inspect
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

from tests.test_public_api import PUBLIC, is_ours

# numpydoc's checks that do not apply: the summary follows the opening quotes, and an extended
# summary and "See Also" are optional.
WAIVED = {"GL01", "ES01", "SA01"}
NO_EXAMPLE = {"EX01"}
PARAMETER_LIST = {"PR01", "PR02", "PR03"}
FLOWS = [package for package in PUBLIC if package.startswith("flows")]


def exported(package):
    for name in import_module(package).__all__:
        value = getattr(import_module(package), name)
        value = getattr(value, "fn", value)  # A Prefect flow holds its function here.
        if (inspect.isclass(value) or inspect.isfunction(value)) and is_ours(value):
            yield name, value


def numpydoc_faults(value, waived=()):
    owner = getattr(import_module(value.__module__), value.__name__, None)
    path = f"{value.__module__}.{value.__qualname__}" + (".fn" if hasattr(owner, "fn") else "")
    errors = validate(path)["errors"]
    return [f"{path}: {text}" for code, text in errors if code not in {*WAIVED, *waived}]


def function_faults(function):
    has_raises = NumpyDocString(inspect.getdoc(function) or "")["Raises"]
    missing = [] if has_raises else [f"{function.__qualname__}: no Raises section"]
    return numpydoc_faults(function) + missing


def class_faults(kind):
    """A record may list its fields as Parameters or, if users only read it, as Attributes."""
    sections = NumpyDocString(kind.__doc__ or "")
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, tuple | enum.Enum)
    if is_record or hasattr(kind, "model_fields") or sections["Attributes"]:
        listed = [entry.name for entry in sections["Parameters"] + sections["Attributes"]]
        listed = ", ".join(listed).split(", ")
        fields = [name for name in inspect.get_annotations(kind) if not name.startswith("_")]
        faults = [f"{kind.__name__}: {name} is not listed" for name in fields if name not in listed]
        faults += numpydoc_faults(kind, PARAMETER_LIST)
    else:
        faults = numpydoc_faults(kind)
    for name in vars(kind):
        method = getattr(kind, name, None)
        if not name.startswith("_") and inspect.isroutine(method) and is_ours(method):
            faults += numpydoc_faults(method, NO_EXAMPLE)
    return faults


@pytest.mark.parametrize("package", PUBLIC)
def test_docstrings_are_whole(package):
    values = dict(exported(package))
    faults = [
        fault
        for value in values.values()
        for fault in (class_faults(value) if inspect.isclass(value) else function_faults(value))
    ]
    assert values
    assert not faults, "\n".join(faults)


def run_examples(*packages):
    public_names = {
        name: getattr(import_module(each), name) for each in PUBLIC for name, _ in exported(each)
    }
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for package in packages:
        for name, value in exported(package):
            for example in doctest.DocTestFinder().find(value, name, globs=public_names):
                runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("package", [package for package in PUBLIC if package not in FLOWS])
def test_examples_run_with_the_public_names_alone(package, sample, tmp_path, monkeypatch):
    shutil.copytree(sample, tmp_path / "sample")
    monkeypatch.chdir(tmp_path)
    run_examples(package)


def test_the_examples_of_flows_run(sample, tmp_path):
    """They get a process of their own, because Prefect leaves threads running."""
    shutil.copytree(sample, tmp_path / "sample")
    script = "from tests.test_docstrings import FLOWS, run_examples; run_examples(*FLOWS)"
    settings = {
        "PREFECT_HOME": str(tmp_path / "prefect"),
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    outcome = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env={k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | settings,
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
