"""Read and write the settings kept beside a scan: one on each row, named as in a recipe."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from terrain_io.support.errors import StrPath
from terrain_io.support.tables import Row, Table
from terrain_io.support.units import metres_per
from terrain_io.typed.clicks import read_clicks, write_clicks

_KIND = "settings"
_COLUMNS = {"setting": ("name", "key", "option"), "value": ()}
_SPELLINGS = {"guide": "guides", "color": "colour", "crs": "gcp_crs"}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_UNIT_BY_LENGTH_M = {metres_per(unit): unit for unit in ("m", "ft")}


@dataclass(frozen=True)
class ScanSettings:
    """The options of `terrain scan` for one sheet. An option that is not set has its default."""

    interval: float | None = None
    unit: str | None = None
    guides: tuple[Path, ...] = ()
    gcp_crs: str | None = None
    colour: str | None = None
    whole_image: bool = False
    index_every: int | None = None
    fit: str | None = None

    def given(self) -> dict[str, Any]:
        """Return the options that are set, by name."""
        return {
            name: value
            for name, value in asdict(self).items()
            if value is not False and value not in (None, (), "")
        }


def read_settings(path: StrPath) -> ScanSettings:
    """Read settings. A guide's path is relative to the file, and an empty value sets nothing."""
    table = read_clicks(path, _KIND, _COLUMNS, [_COLUMNS])
    values: dict[str, Any] = {}
    for row in table.rows:
        typed = table.text(row, "setting")
        name = "_".join(typed.casefold().replace("-", " ").split())
        name = _SPELLINGS.get(name, name)
        if name not in asdict(ScanSettings()):
            known = ", ".join(asdict(ScanSettings())).replace("guides", "guide")
            raise table.row_error(row, f"{typed[:40]!r} is not a setting", f"Use one of {known}.")
        # A spreadsheet shows text that starts like a formula behind an apostrophe.
        if not (text := table.text(row, "value").removeprefix("'")):
            continue
        if name == "guides":
            values[name] = (*values.get(name, ()), (Path(path).parent / text).resolve())
        elif name in values:
            raise table.row_error(row, f"{typed} is given twice", "Keep one of the rows.")
        else:
            values[name] = _parse_value(table, row, name, text)
    return ScanSettings(**values)


def write_settings(settings: ScanSettings, path: StrPath, folder: Path | None = None) -> None:
    """Write settings, replacing the file atomically.

    The path of a guide inside `folder` is written relative to it. By default that is the file's own
    folder.
    """
    folder = (folder or Path(path).parent).resolve()
    rows = [
        (name, _format_value(value)) for name, value in settings.given().items() if name != "guides"
    ]
    rows += [
        ("guide", (guide.relative_to(folder) if guide.is_relative_to(folder) else guide).as_posix())
        for guide in settings.guides
    ]
    write_clicks(path, _KIND, list(_COLUMNS), rows)


def _format_value(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "true" if value is True else " ".join(str(value).split())


def _parse_value(table: Table, row: Row, name: str, text: str) -> object:
    if name in ("interval", "index_every"):
        number = table.number(row, "value")
        if name == "index_every" and number % 1:
            raise table.row_error(row, f"{name} is {text[:40]}", "Write a whole number.")
        return int(number) if name == "index_every" else number
    if name == "unit":
        if (unit := _UNIT_BY_LENGTH_M.get(metres_per(text))) is None:
            raise table.row_error(row, f"the unit is {text[:40]!r}", "Write m or ft.")
        return unit
    if name == "whole_image":
        if (is_on := _BOOLEANS.get(text.casefold())) is None:
            raise table.row_error(row, f"{name} is {text[:40]!r}", "Write true or false.")
        return is_on
    return text.casefold() if name == "fit" else text
