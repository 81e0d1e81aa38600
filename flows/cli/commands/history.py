"""The `terrain history` command."""

from typing import TYPE_CHECKING

from flows.cli import console, options
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from terrain_io.pagefile.releases import Release

_ROW_FORMAT = "{:>7}  {:<19}  {:<8}  {:<9}  {}"


def command(database: options.DatabaseArgument, as_json: options.JsonOption = False) -> None:
    """List a data base's releases.

    Any command that reads a data base can read an old release, named like DB@3 or DB@2026-03-31.

    \b
    Example:
      terrain history sample/db
    """
    from terrain_io.pagefile.releases import history

    releases = history(database, with_sources=as_json)
    if as_json:
        console.show_json({"releases": [release.as_json() for release in releases]})
        return
    console.show(_ROW_FORMAT.format("release", "time (UTC)", "made by", "gate", "changes"))
    for each in releases:
        time = each.time[:19].replace("T", " ") if each.time else "unknown"
        outcome = each.gate.get("outcome", "") if each.gate else ""
        console.show(
            _ROW_FORMAT.format(each.number, time, each.made_by, outcome, _describe_changes(each))
        )


def _describe_changes(release: "Release") -> str:
    changes = release.changes
    parts = [f"restores {release.restores}"] if release.restores else []
    for key in ("written", "removed"):
        if changes.get(key):
            parts.append(f"{counted(len(changes[key]), 'file')} {key}")
    for key in ("lost", "gained", "changed"):
        if changes.get(key):
            parts.append(f"{counted(changes[key], 'height')} {key}")
    if changes.get("changed"):
        parts.append(f"by up to {changes['largest_m']:,.0f} m")
    description = ", ".join(parts) or "not recorded"
    reason = "".join(each if each.isprintable() else " " for each in release.reason)
    return f"{description}: {reason}" if reason else description
