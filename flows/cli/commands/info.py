"""The `terrain info` command."""

from dataclasses import asdict

from flows.cli import console, options


def command(
    database: options.DatabaseArgument,
    at: options.AtOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Describe a data base, or one of its nodes.

    With --at, it describes the nearest node, and names the source files that gave it its values.

    \b
    Example:
      terrain info sample/db
      terrain info sample/db --at 49.7,-123.2
    """
    from pipelines.describe.info import info, node_info

    description = info(database) if at is None else node_info(database, at)
    if as_json:
        console.show_json(asdict(description))
    else:
        console.show_fields(description.headlines())
