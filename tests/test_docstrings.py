"""Every public name is documented, and the examples in the docstrings run."""

import doctest
import inspect
import re
import shutil
from importlib import import_module

from tests.test_public_api import PUBLIC, is_ours

EXPLAINED_ONCE = {"workers", "step", "overwrite"}  # in docs/python.md


def exported():
    for package in map(import_module, PUBLIC):
        for name in package.__all__:
            value = getattr(package, name)
            value = getattr(value, "fn", value)  # a Prefect flow's own function
            if (inspect.isclass(value) or inspect.isfunction(value)) and is_ours(value):
                yield f"{package.__name__}.{name}", value


def unexplained(value):
    text = value.__doc__ or ""
    if not text or text.startswith(f"{value.__name__}("):  # a dataclass makes one up
        return ["everything"]
    names = inspect.signature(value).parameters if inspect.isfunction(value) else []
    return [n for n in names if n not in EXPLAINED_ONCE and not re.search(rf"\b{n}\b", text)]


def test_every_public_name_has_a_docstring_that_names_its_parameters():
    found = {name: unexplained(value) for name, value in exported()}
    assert len(found) > 100
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_examples_run_with_the_public_names_alone(sample, tmp_path, monkeypatch):
    shutil.copytree(sample, tmp_path / "sample")
    monkeypatch.chdir(tmp_path)
    names = {name.rpartition(".")[2]: value for name, value in exported()}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, value in names.items():
        for example in doctest.DocTestFinder().find(value, name, globs=names):
            runner.run(example)
    assert (runner.failures, runner.tries > 40) == (0, True)
