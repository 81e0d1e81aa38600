"""Dividing a build into output files, and deciding which of them must be computed."""

import os
from collections import defaultdict
from collections.abc import ItemsView
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pyproj

from pipelines.build.receipts import Receipt, is_intact, read_receipt
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.reading import Recipe
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.remote import NOTE_SUFFIX, name_of_mirrored
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import STATED_KINDS
from pipelines.store.outdata import HeightRule, sheet_blocks
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.layouts import LAYOUTS, LayoutName


class Part(NamedTuple):
    """One sheet of an output file: a block of whole pages, and the sources that reach it."""

    window: Window
    mosaic: Mosaic

    @property
    def sources(self) -> ItemsView[int, Source]:
        """Each source that reaches it, with its place in `Unit.source_numbers`."""
        return self.mosaic.sources.items()


@dataclass(frozen=True)
class Unit:
    """One output file. Its bytes are a pure function of this and the sources' files."""

    name: str
    parts: tuple[Part, ...]
    source_numbers: tuple[int, ...]  # in the recipe, from 0
    layout: LayoutName
    rule: HeightRule
    settings_key: str
    inputs: dict[str, str]  # the digest of each source file, by its path from the recipe
    recipe_folder: Path
    uncompared: tuple[int, ...]  # the places of the sources that are no survey of the ground

    @property
    def key(self) -> str:
        return fingerprint(self.settings_key, list(self.inputs.items()))


@dataclass(frozen=True)
class Plan:
    units: list[Unit]
    reasons: dict[str, str]  # why each unit that is out of date is so
    published: dict[str, Receipt]  # the receipts of the rest
    mosaic: Mosaic  # of the whole build


def make_plan(
    recipe: Recipe, context: SourceContext, mosaic: Mosaic, *, full: bool = False
) -> Plan:
    units = _divide(recipe, context, mosaic)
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
    return Plan(units, reasons, published, mosaic)


def relative_name(file: str, folder: Path) -> str:
    """Name a source for receipts and reports, so that the project's folder may move."""
    if file.endswith(NOTE_SUFFIX):  # a dry run keeps it in another folder
        return Path(file).name
    return (name_of_mirrored(file) or file.removeprefix(f"{folder}{os.sep}")).replace(os.sep, "/")


def _divide(recipe: Recipe, context: SourceContext, mosaic: Mosaic) -> list[Unit]:
    layout, blocks = LAYOUTS[recipe.settings.layout], defaultdict(list)
    for sheet, window in sheet_blocks(mosaic.windows(), context.datum).items():
        blocks[layout.name_for(sheet)].append(window)
    # Narrowed zone by zone first, so that planning a continent is not quadratic.
    in_zone = cache(mosaic.in_zone)
    return [
        _unit(recipe, context, name, windows, in_zone(windows[0].zone))
        for name, windows in blocks.items()
    ]


def _unit(
    recipe: Recipe, context: SourceContext, name: str, windows: list[Window], mosaic: Mosaic
) -> Unit:
    settings = recipe.settings
    narrowed = [mosaic.within(window) for window in windows]
    numbers = sorted({number for each in narrowed for number in each.sources})
    parts = [
        Part(window, each.renumbered(numbers))
        for window, each in zip(windows, narrowed, strict=True)
    ]
    files = [file for part in parts for file in part.mosaic.files]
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
            [part.mosaic.figures for part in parts],
            pyproj.proj_version_str,
        ),
        inputs={names[file]: context.cache.ledger.digest(file) for file in files},
        recipe_folder=recipe.folder,
        uncompared=tuple(
            place for place, n in enumerate(numbers) if recipe.sources[n].kind in STATED_KINDS
        ),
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
