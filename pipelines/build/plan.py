"""Dividing a build into output files, and deciding which of them must be computed."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path

import pyproj

from pipelines.build.receipts import Receipt, is_intact, read_receipt
from pipelines.build.recipe import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.remote import NOTE_SUFFIX, name_of_mirrored
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.store.outdata import HeightRule, whole_pages
from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import Window
from terrain_io.geo.zones import build_window
from terrain_io.pagefile.layouts import LAYOUTS, LayoutName


@dataclass(frozen=True)
class Part:
    """One sheet of an output file: a block of whole pages, and the sources that reach it."""

    window: Window
    sources: tuple[tuple[int, Source], ...]  # each with its place in `Unit.source_numbers`


@dataclass(frozen=True)
class Unit:
    """One output file. Its bytes are a pure function of this and the sources' files."""

    name: str
    parts: tuple[Part, ...]
    source_numbers: tuple[int, ...]  # in the recipe, from 0
    datum: Datum
    layout: LayoutName
    rule: HeightRule
    settings_key: str
    inputs: dict[str, str]  # the digest of each source file, by its path from the recipe
    recipe_folder: Path

    @property
    def key(self) -> str:
        return fingerprint(self.settings_key, list(self.inputs.items()))


@dataclass(frozen=True)
class Plan:
    units: list[Unit]
    reasons: dict[str, str]  # why each unit that is out of date is so
    published: dict[str, Receipt]  # the receipts of the rest


def make_plan(
    recipe: Recipe, context: SourceContext, sources: Sequence[Source], *, full: bool = False
) -> Plan:
    units = _divide(recipe, context, sources)
    reasons, published = {}, {}
    for unit in units:
        receipt = read_receipt(context.output, unit.name)
        if full:
            reasons[unit.name] = "a full build was asked for"
        elif receipt is None:
            reasons[unit.name] = "it is new"
        elif receipt.key != unit.key:
            reasons[unit.name] = _what_changed(receipt, unit)
        elif not is_intact(receipt, context.output, context.cache.ledger):
            reasons[unit.name] = "it is missing, or was altered"
        else:
            published[unit.name] = receipt
    return Plan(units, reasons, published)


def relative_name(file: str, folder: Path) -> str:
    """Name a source for receipts and reports, so that the project's folder may move."""
    if file.endswith(NOTE_SUFFIX):  # a dry run keeps it in another folder
        return Path(file).name
    return (name_of_mirrored(file) or file.removeprefix(f"{folder}{os.sep}")).replace(os.sep, "/")


def _divide(recipe: Recipe, context: SourceContext, sources: Sequence[Source]) -> list[Unit]:
    datum = context.datum
    layout = LAYOUTS[recipe.settings.layout]
    limits = cache(lambda sheet: build_window(sheet, datum))
    touched: dict[ImwSheet, list[Window]] = defaultdict(list)
    for source in sources:
        for window in source.windows():
            for sheet in sheets_owning(window):
                touched[sheet].append(window)
    blocks = defaultdict(list)
    for sheet in sorted(touched):
        limit = limits(sheet)
        owned = Window(limit.zone, limit.x0, limit.y0, limit.x1 - 1, limit.y1 - 1)
        extent = reduce(Window.union, touched[sheet]).intersection(owned)
        if not extent.is_empty:
            blocks[layout.name_for(sheet)].append(whole_pages(extent))
    # Narrowed zone by zone first, so that planning a continent is not quadratic.
    in_zone = cache(
        lambda zone: [s.within(Window(zone, 0, -(2**15), 2**11, 2**15)) for s in sources]
    )
    return [
        _unit(recipe, context, name, windows, in_zone(windows[0].zone))
        for name, windows in blocks.items()
    ]


def _unit(
    recipe: Recipe, context: SourceContext, name: str, windows: list[Window], sources: list[Source]
) -> Unit:
    settings = recipe.settings
    narrowed = [[source.within(window) for source in sources] for window in windows]
    reaching = [
        {
            number: source
            for number, source in enumerate(row)
            if any(map(window.overlaps, source.windows()))
        }
        for window, row in zip(windows, narrowed, strict=True)
    ]
    numbers = sorted({number for row in reaching for number in row})
    parts = [
        Part(window, tuple((numbers.index(number), source) for number, source in row.items()))
        for window, row in zip(windows, reaching, strict=True)
    ]
    files = [file for part in parts for _, source in part.sources for file in source.files]
    names = {file: relative_name(file, recipe.folder) for file in files}
    rule = HeightRule(settings.elevation_offset, settings.out_of_range)
    options = [recipe.sources[number].model_dump(exclude={"path"}) for number in numbers]
    arrangement = [
        (place, [names[file] for file in source.files])
        for part in parts
        for place, source in part.sources
    ]
    return Unit(
        name=name,
        parts=tuple(parts),
        source_numbers=tuple(numbers),
        datum=context.datum,
        layout=settings.layout,
        rule=rule,
        settings_key=fingerprint(
            name,
            settings.layout,
            context.datum_key,
            rule,
            options,
            [
                settings.area,
                *((recipe.sources[n].area, recipe.sources[n].exclude) for n in numbers),
            ],
            arrangement,
            pyproj.proj_version_str,
        ),
        inputs={names[file]: context.cache.ledger.digest(file) for file in files},
        recipe_folder=recipe.folder,
    )


def _what_changed(receipt: Receipt, unit: Unit) -> str:
    old, new = receipt.inputs, unit.inputs
    changes = [
        f"{name} was {'removed' if name not in new else 'changed' if name in old else 'added'}"
        for name in sorted(old | new)
        if old.get(name) != new.get(name)
    ]
    more = f", and {len(changes) - 3} more" if len(changes) > 3 else ""
    return (
        ", ".join(changes[:3]) + more or "the options, the sources' order or the algorithm changed"
    )
