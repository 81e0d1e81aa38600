"""terrain info"""

from dataclasses import asdict

from flows.cli import console
from flows.cli.options import AtOption, DatabaseArgument, JsonOption


def command(database: DatabaseArgument, at: AtOption = None, as_json: JsonOption = False) -> None:
    """Describe a data base, or one of its nodes.

    With --at, it names the source files that gave the nearest node its values.

    \b
    Example:
      terrain info sample/db
      terrain info sample/db --at 49.7,-123.2
    """
    from pipelines.describe.info import info, node_info

    described = info(database) if at is None else node_info(database, at)
    if as_json:
        console.show_json(asdict(described))
    else:
        console.show_fields(described.headlines())
