"""terrain history"""

from typing import TYPE_CHECKING

from flows.cli import console
from flows.cli.options import DatabaseArgument, JsonOption
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from terrain_io.pagefile.releases import Release

_ROW = "{:>7}  {:<19}  {:<8}  {:<9}  {}"


def command(database: DatabaseArgument, as_json: JsonOption = False) -> None:
    """List a data base's releases.

    Any command that reads a data base reads one of them as DB@3, or DB@2026-03-31.

    \b
    Example:
      terrain history sample/db
    """
    from terrain_io.pagefile.releases import history

    releases = history(database, with_sources=as_json)
    if as_json:
        console.show_json({"releases": [release.as_json() for release in releases]})
        return
    console.show(_ROW.format("release", "time (UTC)", "made by", "gate", "changes"))
    for each in releases:
        time = each.time[:19].replace("T", " ") if each.time else "unknown"
        outcome = each.gate.get("outcome", "") if each.gate else ""
        console.show(_ROW.format(each.number, time, each.made_by, outcome, _changes(each)))


def _changes(release: "Release") -> str:
    changes = release.changes
    parts = [
        f"restores {release.restores}" if release.restores else "",
        *(
            f"{counted(len(changes[key]), 'file')} {key}"
            for key in ("written", "removed")
            if changes.get(key)
        ),
        *(
            f"{counted(changes[key], 'height')} {key}"
            for key in ("lost", "gained", "changed")
            if changes.get(key)
        ),
        f"by up to {changes['largest_m']:,.0f} m" if changes.get("changed") else "",
    ]
    reason = "".join(each if each.isprintable() else " " for each in release.reason)
    return (", ".join(filter(None, parts)) or "not recorded") + (f": {reason}" if reason else "")
