"""Regenerate the reference pages of commands, recipe keys and codes from the code.

Each page begins with a written introduction. This script replaces whatever follows `MARKER`.
"""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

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


def description(text: str | None, subject: str) -> str:
    """Put a description on one line, and refuse a missing one."""
    if not text or not text.strip():
        raise ValueError(f"{subject} has no description")
    return " ".join(text.split())


def command_sections(command: Any, name: str) -> Iterator[str]:
    """Give the Markdown blocks for a command and its subcommands, from their help."""
    context = command.context_class(command, info_name=name)
    summary, _, example = (command.help or "").partition("\b")
    yield f"## {name}"
    yield description(summary, name)
    yield f"```text\n{' '.join([name, *command.collect_usage_pieces(context)])}\n```"
    items = []
    for parameter in command.params:
        description(parameter.help, f"{name} {parameter.name}")
        spelling, meaning = parameter.get_help_record(context)
        # Markdown would take the square brackets around a default or a range for a link.
        meaning = " ".join(meaning.split()).replace("[", "(").replace("]", ")")
        items.append(f"- `{spelling}`: {meaning}")
    if items:
        yield "\n".join(items)
    if example:
        heading, _, lines = example.strip().partition("\n")
        yield f"{heading}\n\n```text\n{textwrap.dedent(lines)}\n```"
    for word, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from command_sections(subcommand, f"{name} {word}")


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
        "commands.md": command_sections(typer.main.get_command(create_app()), "terrain"),
        "recipe.md": recipe_sections(),
        "findings.md": code_sections(),
    }
    for name, blocks in generated.items():
        introduction, _ = (REFERENCE / name).read_text("utf-8").split(MARKER)
        yield REFERENCE / name, introduction + "\n\n".join([MARKER, *blocks]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
