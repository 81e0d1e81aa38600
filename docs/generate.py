"""Regenerate the reference pages of commands, recipe keys and codes from the code.

Each page begins with a written introduction. This script replaces whatever follows `MARKER`.
"""

import ast
import inspect
import json
import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from flows.cli.app import create_app
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.gate_rules import GateRules
from pipelines.recipe.reading import Settings
from pipelines.sources.kinds import KINDS, options_class
from pipelines.sources.options import SourceOptions
from terrain_io.support.codes import CODES_BY_SUBJECT

REFERENCE = Path(__file__).parent / "reference"
MARKER = "<!-- `make docs` generates the rest of this page from the code. -->"
MIN_SHARING_COMMANDS = 3


class Parameter(NamedTuple):
    """A command's argument or option, as its help gives it."""

    spelling: str
    meaning: str


def description(text: str | None, subject: str) -> str:
    """Put a description on one line, and refuse a missing one."""
    if not text or not text.strip():
        raise ValueError(f"{subject} has no description")
    return " ".join(text.split())


def commands(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Give a command and all its subcommands, each with its full name."""
    yield name, command
    for word, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from commands(subcommand, f"{name} {word}")


def parameters(command: Any, name: str) -> list[Parameter]:
    context = command.context_class(command, info_name=name)
    found = []
    for parameter in command.params:
        description(parameter.help, f"{name} {parameter.name}")
        spelling, meaning = parameter.get_help_record(context)
        # Markdown would take the square brackets around a default or a range for a link.
        meaning = " ".join(meaning.split()).replace("[", "(").replace("]", ")")
        found.append(Parameter(spelling, meaning))
    return found


def shared_parameters(every_use: list[Parameter]) -> list[Parameter]:
    """Choose the parameters to describe once: the commonest meaning of each common spelling."""
    by_spelling = {}
    for parameter, count in Counter(every_use).most_common():
        if count >= MIN_SHARING_COMMANDS:
            by_spelling.setdefault(parameter.spelling, parameter)
    return sorted(by_spelling.values())


def parameter_list(listed: list[Parameter]) -> str:
    return "\n".join(f"- `{spelling}`: {meaning}" for spelling, meaning in listed)


def command_section(command: Any, name: str, shared: list[Parameter]) -> Iterator[str]:
    """Give the Markdown blocks for one command, from its help."""
    summary, _, example = (command.help or "").partition("\b")
    usage = command.collect_usage_pieces(command.context_class(command, info_name=name))
    yield f"## {name}"
    yield description(summary, name)
    yield f"```text\n{' '.join([name, *usage])}\n```"
    taken = parameters(command, name)
    if own := [parameter for parameter in taken if parameter not in shared]:
        yield parameter_list(own)
    if spellings := [f"`{parameter.spelling}`" for parameter in taken if parameter in shared]:
        yield f"It takes these [shared options](#shared-options): {', '.join(spellings)}."
    if example:
        heading, _, lines = example.strip().partition("\n")
        yield f"{heading}\n\n```text\n{textwrap.dedent(lines)}\n```"


def command_sections() -> Iterator[str]:
    named = list(commands(typer.main.get_command(create_app()), "terrain"))
    shared = shared_parameters(
        [use for name, command in named for use in parameters(command, name)]
    )
    for name, command in named:
        yield from command_section(command, name, shared)
    yield "## Shared options"
    yield parameter_list(shared)


def attribute_docstrings(model: type[BaseModel]) -> dict[str, str]:
    """Read the string that follows each field in the source of a model and its bases."""
    docstrings = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        statements = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
        for pair in pairwise(statements):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    docstrings[name] = text
    return docstrings


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default in (None, (), {}) else f"`{json.dumps(default)}`"


def choices_of(annotation: Any) -> list[object]:
    """List the values that a type allows, if it is made of literals."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if float in get_args(annotation):
        return []
    return [choice for part in get_args(annotation) for choice in choices_of(part)]


def key_table(model: type[BaseModel], leaving_out: tuple[str, ...] = ()) -> str:
    docstrings = attribute_docstrings(model)
    rows = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for name, field in model.model_fields.items():
        if name in leaving_out:
            continue
        meaning = description(docstrings.get(name), f"{model.__name__}.{name}")
        choices = [json.dumps(choice) for choice in choices_of(field.annotation)]
        if not all(choice in meaning for choice in choices):
            meaning += f" It is one of {', '.join(f'`{choice}`' for choice in choices)}."
        rows.append(f"| `{field.alias or name}` | {default_of(field)} | {meaning} |")
    return "\n".join(rows)


def recipe_sections() -> Iterator[str]:
    yield "## The top level\n\nThese keys go above the first table."
    yield key_table(Settings)
    yield "## The gate\n\nThese keys go in a `[gate]` table."
    yield key_table(GateRules)
    yield "## Exports\n\nThese keys go in each `[[export]]` table."
    yield key_table(ExportOptions)
    yield "## Every source\n\nThese keys go in a `[[source]]` table, beside those of its kind."
    yield key_table(SourceOptions)
    for kind in KINDS:
        model = options_class(kind)
        yield f'## kind = "{kind}"'
        yield description(model.__doc__, model.__name__)
        yield key_table(model, leaving_out=tuple(SourceOptions.model_fields))


def code_sections() -> Iterator[str]:
    for subject, codes in CODES_BY_SUBJECT.items():
        rows = [f"| `{code}` | {description(meaning, code)} |" for code, meaning in codes.items()]
        yield f"## {subject}"
        yield "\n".join(["| Code | Meaning |", "| --- | --- |", *rows])


def pages() -> Iterator[tuple[Path, str]]:
    """Give the path of each generated page, and the text that it should have."""
    generated = {
        "commands.md": command_sections(),
        "recipe.md": recipe_sections(),
        "findings.md": code_sections(),
    }
    for name, blocks in generated.items():
        introduction, _ = (REFERENCE / name).read_text("utf-8").split(MARKER)
        yield REFERENCE / name, introduction + "\n\n".join([MARKER, *blocks]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
