"""Reading a recipe, and reporting all its mistakes at once."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from pipelines.mosaic.loading import load_mosaic
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.export_table import ExportOptions
from pipelines.recipe.gate_rules import GateRules
from pipelines.runtime.cache import Cache
from pipelines.runtime.finder import resolve_path
from pipelines.sources.clip import AreaValue
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import KINDS, options_class
from pipelines.sources.options import (
    AreaText,
    DatumText,
    Options,
    PathText,
    SourceOptions,
    VerticalDatumText,
    epsg_text,
)
from terrain_io.geo.datums import DEFAULT_SHIFT, Datum, shift_operation
from terrain_io.geo.targets import Target
from terrain_io.pagefile.layouts import LayoutName
from terrain_io.support.errors import ErrorList, RecipeError, StrPath, UsageError, raise_any
from terrain_io.support.text import read_text

MAX_RECIPE_BYTES = 4 * 2**20
MAX_KEY_PARTS = 32  # tomllib's time and memory grow with the square of a dotted key's length.
MAX_NUMBER_DIGITS = 500
MAX_PROBLEMS_LISTED = 100

_SPACES = r"[ \t\xa0]*+"
_KEY_PART = rf"""\.{_SPACES}(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'){_SPACES}"""
# These would make tomllib very slow, so they are refused before it is called.
_OVERSIZED_PATTERNS = {
    rf"(?:{_KEY_PART}){{{MAX_KEY_PARTS}}}": f"a key of over {MAX_KEY_PARTS} parts",
    rf"\b\d[\da-fA-Fxo_]{{{MAX_NUMBER_DIGITS}}}": f"over {MAX_NUMBER_DIGITS} digits in a row",
}
_KEY_ON_LINE = re.compile(r"""[\s\["']*+([^=\]"']*+)[\s"']*+[=\]]""")

_TABLES = ("source", "gate", "export")
# A section is a table under the name that messages give it, such as "source 2".
_TOP_SECTION, _GATE_SECTION = "", "[gate]"

_Model = TypeVar("_Model", bound=Options)


class Settings(Options):
    """The recipe's top-level keys, which stand above its first table."""

    output: PathText = "db"
    """The folder of the data base, relative to the recipe."""
    layout: LayoutName = "imw"
    """How the pages are arranged in files: a file for each IMW sheet, in the 1992 form or the
    earlier one, or the ZONE files of 1982."""
    datum: DatumText = "NAD27"
    """The horizontal datum of the 500 m UTM lattice. NAD27 is for North America only."""
    datum_shift: Annotated[PathText, BeforeValidator(epsg_text)] = DEFAULT_SHIFT
    """The transformation between NAD27 and WGS84: the code of an EPSG operation, or the path of a
    grid file."""
    out_of_range: Literal["clamp", "nodata", "error"] = "clamp"
    """What to do with a height that a page cannot store, which is one outside 0 to 8,190 m once
    `elevation_offset` is added. It is clamped with a warning, left unknown, or made an error."""
    elevation_offset: Annotated[int, Field(ge=-12_000, le=12_000)] = 0
    """Whole metres, up to 12,000 either way, that are added to each height before it is stored and
    taken off when it is read. For example, 500 makes room for the Dead Sea."""
    on_error: Literal["fail", "skip"] = "fail"
    """What to do about bad source files. "fail" lists them all and publishes nothing; "skip" names
    them and publishes the rest."""
    area: AreaText | None = None
    """The ground to build: a box (west, south, east, north, in WGS84 degrees), a polygon file, an
    IMW or NTS sheet, or a list of these. Unset, all that the sources cover is built."""
    vertical_datum: VerticalDatumText | None = None
    """The vertical datum that heights are moved to: "CGVD2013", "CGVD28", "EGM2008", "EGM96",
    "NAVD88", "ellipsoid" or the EPSG code of a vertical CRS. Unset, no height is moved."""
    grids: PathText | None = None
    """The folder or URL of the geoid grids that `vertical_datum` needs, as .tif or .gtx. Unset,
    PROJ's own folders are searched, and then its public site."""
    keep_releases: Annotated[int, Field(ge=0)] | None = None
    """How many of the latest releases to keep, counting the published one; 0 keeps no history.
    Unset, all are kept."""


@dataclass(frozen=True)
class Recipe:
    """A recipe that has been read and checked. Make one with `load_recipe`.

    Attributes
    ----------
    folder : pathlib.Path
        The folder that its paths are relative to.
    settings : Settings
        Its top-level keys, as attributes.
    sources : tuple of SourceOptions
        Its `[[source]]` tables, in order.
    name : str
        Its file's name, which messages use.
    is_conversion : bool
        Whether it was made for one conversion, whose output no later build may update.
    gate : GateRules or None
        Its `[gate]` table, if it has one.
    exports : tuple of ExportOptions
        Its `[[export]]` tables, in order.

    Examples
    --------
    >>> recipe = load_recipe("sample/recipe.toml")
    >>> recipe.settings.layout, recipe.output.name
    ('imw', 'db')
    >>> [source.kind for source in recipe.sources][:3]
    ['database', 'raster', 'landcover']
    """

    folder: Path
    settings: Settings
    sources: tuple[SourceOptions, ...]
    name: str = "recipe"
    is_conversion: bool = False
    gate: GateRules | None = None
    exports: tuple[ExportOptions, ...] = ()

    @property
    def output(self) -> Path:
        """The folder of the data base that it builds."""
        if self.is_conversion:  # The path was not typed in a recipe, so a backslash stays as it is.
            return self.folder / self.settings.output
        return resolve_path(self.folder, self.settings.output)

    def context(self, cache: Cache) -> SourceContext:
        """Make the context that the recipe's sources are loaded in. A build calls this itself.

        Parameters
        ----------
        cache : Cache
            Where the sources keep their slow results.

        Returns
        -------
        SourceContext
            A new context, with the recipe's settings and no findings yet.
        """
        return SourceContext(
            recipe_path=self.folder / self.name,
            output=self.output,
            datum=self.datum,
            cache=cache,
            skips_bad_files=self.settings.on_error == "skip",
            vertical_datum=self.settings.vertical_datum,
            grids=self.settings.grids,
        )

    def load(self, context: SourceContext, target: Target, area: AreaValue | None = None) -> Mosaic:
        """Find and check the recipe's sources, and lay them in order. A build calls this itself.

        Parameters
        ----------
        context : SourceContext
            A context from `Recipe.context`, which collects the findings.
        target : Target
            The nodes that the sources will be sampled at.
        area : tuple, optional
            An area, as in a recipe, that narrows the recipe's own.

        Returns
        -------
        Mosaic
            The sources, ready to give heights and surface codes on any window of `target`.

        Raises
        ------
        TerrainError
            If a source cannot be found or read.
        """
        return load_mosaic(self.sources, [self.settings.area, area], context, target)

    @property
    def values_key(self) -> object:
        """Every option that affects the heights and codes, for use in a cache key."""
        sources = [
            (source.model_dump(exclude={"path"}), source.area, source.exclude)
            for source in self.sources
        ]
        return self.settings.model_dump(exclude={"output", "layout", "keep_releases"}), sources

    @property
    def datum(self) -> Datum:
        """The horizontal datum of the lattice, with its shift from NAD27."""
        shift = self.settings.datum_shift
        if shift.upper().startswith("EPSG:"):
            return Datum(self.settings.datum, shift.upper())
        return Datum(self.settings.datum, str(resolve_path(self.folder, shift)))


def load_recipe(path: StrPath) -> Recipe:
    """Read a recipe and check its keys. No source is opened.

    Parameters
    ----------
    path : str or path-like
        The recipe's TOML file.

    Returns
    -------
    Recipe
        The checked recipe, with a default for each key that it leaves out.

    Raises
    ------
    RecipeError
        If the file is not valid TOML, or has one mistake, such as an unknown key.
    ErrorList
        If it has several mistakes. Each is listed with its line.
    FormatError
        If the file is missing, too large or not text.

    Examples
    --------
    >>> load_recipe("sample/recipe.toml").datum.name
    'NAD27'
    """
    text = read_text(path, MAX_RECIPE_BYTES)
    return recipe_from(_parse_toml(text, path), Path(path).absolute().parent, path, text)


def recipe_from(
    document: Mapping[str, Any], folder: Path, path: StrPath = "recipe", text: str = ""
) -> Recipe:
    """Check a parsed recipe. `path` and `text` serve only to give each error a file and line."""
    checker = _RecipeChecker(str(path), text.split("\n"), [])
    top = {key: value for key, value in document.items() if key not in _TABLES}
    settings = checker.validate(Settings, top, _TOP_SECTION)
    tables = document.get("source")
    tables = [tables] if isinstance(tables, dict) else tables
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        checker.add_error(
            _TOP_SECTION, "source", "has no source", "Add a [[source]] with a kind and a path."
        )
        tables = []
    sources = [checker.source(table, f"source {n}") for n, table in enumerate(tables, 1)]
    recipe = Recipe(
        folder=folder,
        settings=settings or Settings(),
        sources=tuple(filter(None, sources)),
        name=Path(path).name,
        gate=checker.gate(document.get("gate")),
        exports=checker.exports(document.get("export", [])),
    )
    if recipe.settings.datum_shift != DEFAULT_SHIFT:
        try:
            shift_operation(recipe.datum.shift)
        except UsageError as error:
            checker.add_error(_TOP_SECTION, "datum_shift", error.cause, error.remedy)
    raise_any(checker.errors, f"the recipe has {len(checker.errors)} problems:")
    return recipe


def _parse_toml(text: str, path: StrPath) -> dict[str, Any]:
    for pattern, description in _OVERSIZED_PATTERNS.items():
        if match := re.search(pattern, text):
            place = text.count("\n", 0, match.start()) + 1
            cause = f"has {description}, past the limit"
            raise RecipeError(cause, "Check that it is a recipe.", path=path, place=place)
    if _has_no_break_spacing(text):
        text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise RecipeError("is nested too deeply to be a recipe", path=path) from None
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).partition(" (at ")
        number = int(found[1]) if (found := re.match(r"line (\d+)", where)) else None
        line = text.split("\n")[number - 1] if number else ""
        remedy = 'Write each line as key = "text" or key = number.'
        if "\\" in line:
            remedy = "Write paths with / in place of \\."
        elif re.search("[\u2018\u2019\u201c\u201d]", line):
            remedy = 'Use straight quotes, ", in place of curly ones.'
        raise RecipeError(f"is not valid TOML ({cause})", remedy, path=path, place=number) from None


def _has_no_break_spacing(text: str) -> bool:
    """Detect no-break spaces where TOML wants plain ones, as in text pasted from a web page."""
    return bool(re.search(r"^\xa0|\xa0=|=\xa0|[\"\]]\xa0", text, re.MULTILINE))


@dataclass
class _RecipeChecker:
    """Checks a recipe's tables one by one, and collects the errors with their line numbers."""

    path: str
    lines: list[str]
    errors: list[RecipeError]

    def source(self, table: dict[str, Any], section: str) -> SourceOptions | None:
        kind = table.get("kind")
        if isinstance(kind, str) and kind.strip().lower() in KINDS:
            kind = kind.strip().lower()
            return self.validate(options_class(kind), {**table, "kind": kind}, section)
        cause = "has no kind" if kind is None else f"has the unknown kind {kind!r:.80}"
        self.add_error(section, "kind", cause, _suggest(str(kind or ""), KINDS))
        return None

    def gate(self, table: object) -> GateRules | None:
        if isinstance(table, dict):
            return self.validate(GateRules, table, _GATE_SECTION)
        if table is not None:
            self.add_error(
                _TOP_SECTION, "gate", "has a gate that is not one table", "Head it [gate]."
            )
        return None

    def exports(self, tables: object) -> tuple[ExportOptions, ...]:
        tables = [tables] if isinstance(tables, dict) else tables
        if not (isinstance(tables, list) and all(isinstance(each, dict) for each in tables)):
            self.add_error(
                _TOP_SECTION, "export", "has an export that is no table", "Head it [[export]]."
            )
            return ()
        found: list[ExportOptions] = []
        for number, table in enumerate(tables, 1):
            if export := self.validate(ExportOptions, table, section := f"export {number}"):
                if other := next(filter(export.overlaps, found), None):
                    cause = f"would be written over or inside another, {other.path!r}"
                    self.add_error(section, "path", cause, "Give each a path of its own.")
                found.append(export)
        return tuple(found)

    def validate(self, model: type[_Model], table: dict[str, Any], section: str) -> _Model | None:
        try:
            return model.model_validate(table)
        except ValidationError as failure:
            for key, cause, remedy in _describe_errors(failure, model):
                self.add_error(section, key, cause, remedy)
            return None

    def add_error(self, section: str, key: str, cause: str, remedy: str) -> None:
        """Record an error at the line of `key` or, failing that, of its section's heading."""
        cause = f"{section} {cause}".lstrip()
        line = self._lines_by_key.get((section, key)) or self._lines_by_key.get((section, None))
        self.errors.append(RecipeError(cause, remedy, path=self.path, place=line))
        if len(self.errors) >= MAX_PROBLEMS_LISTED:
            raise ErrorList(f"the recipe's first {len(self.errors)} problems are:", self.errors)

    @cached_property
    def _lines_by_key(self) -> dict[tuple[str, str | None], int]:
        """The first line of each (section, key). A section's heading has the key None."""
        section, counts = _TOP_SECTION, Counter[str]()
        found: dict[tuple[str, str | None], int] = {}
        for index, line in enumerate(self.lines, 1):
            if heading := re.match(r"\s*\[+\s*(source|export)\s*\]", line):
                counts[heading[1]] += 1
                section = f"{heading[1]} {counts[heading[1]]}"
                found[section, None] = index
            elif re.match(r"\s*\[\s*gate\s*\]", line):
                section = _GATE_SECTION
                found[section, None] = index
            elif key := _KEY_ON_LINE.match(line):
                found.setdefault((section, key[1].strip()), index)
        return found


def _describe_errors(
    failure: ValidationError, model: type[Options]
) -> Iterator[tuple[str, str, str]]:
    """Reword each of pydantic's errors as (key, cause, remedy)."""
    for error in failure.errors():
        key = str(error["loc"][0]) if error["loc"] else ""
        if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
            yield key, f"has the unknown key {key!r:.80}", _remedy_for_unknown_key(key, model)
        elif error["type"] == "missing":
            yield key, f"needs the key {error['loc'][-1]!r}", "Add it."
        else:
            cause = f"has a bad value, {key} = {error['input']!r:.80}"
            remedy = error["msg"].removeprefix("Value error, ").replace("Input should", "It should")
            if error["type"] == "string_pattern_mismatch":
                remedy = "It holds a control character; write paths with / in place of \\"
            if not remedy.endswith("?"):
                remedy = f"{remedy.rstrip('.')}."
            yield key, cause if key else "has clashing options", remedy


def _remedy_for_unknown_key(key: str, model: type[Options]) -> str:
    if key in Settings.model_fields:
        gate = "[gate] and " if model is GateRules else ""
        return f"Move it above {gate}the first [[source]]."
    if key in GateRules.model_fields:
        return "Move it under [gate]."
    known = [field.alias or name for name, field in model.model_fields.items()]
    return _suggest(key, [*known, *_TABLES] if model is Settings else known)


def _suggest(word: str, known: Iterable[str]) -> str:
    known = list(known)
    nearest = get_close_matches(word[:80].lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(known)}."
