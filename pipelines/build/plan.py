"""Dividing a build into output files, and deciding which of them must be computed."""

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
from pipelines.runtime.remote import relative_name
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import STATED_KINDS
from pipelines.store.outdata import HeightRule, sheet_blocks
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.layouts import LAYOUTS, LayoutName
from terrain_io.support.errors import first_few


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
    """The unit of work: one output file, whose bytes depend only on this and its source files.

    A unit numbers its sources by their *place* among those that reach it, and not as the recipe
    does. So a source that is added elsewhere leaves the unit's key and its receipt as they were.

    Attributes
    ----------
    source_numbers
        The number in the recipe, counted from 0, of the source at each place.
    settings_key
        A fingerprint of all that affects the file, apart from the content of its sources.
    inputs
        The digest of each source file, by its path from the recipe.
    uncompared
        The places of the sources, such as fills, that are not measurements of the ground.
    """

    name: str
    parts: tuple[Part, ...]
    source_numbers: tuple[int, ...]
    layout: LayoutName
    rule: HeightRule
    settings_key: str
    inputs: dict[str, str]
    recipe_folder: Path
    uncompared: tuple[int, ...]

    @property
    def files(self) -> list[str]:
        """The paths of its source files."""
        return [file for part in self.parts for file in part.mosaic.files]

    @property
    def key(self) -> str:
        return fingerprint(self.settings_key, list(self.inputs.items()))


@dataclass(frozen=True)
class Plan:
    """Every output file of a build, and which of them are out of date.

    Attributes
    ----------
    reasons
        Why each unit that is out of date must be computed, by its name.
    published
        The receipts of the other units, which are current.
    """

    units: list[Unit]
    reasons: dict[str, str]
    published: dict[str, Receipt]
    mosaic: Mosaic


def make_plan(
    recipe: Recipe, context: SourceContext, mosaic: Mosaic, *, full: bool = False
) -> Plan:
    units = _divide_into_units(recipe, context, mosaic)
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


def _divide_into_units(recipe: Recipe, context: SourceContext, mosaic: Mosaic) -> list[Unit]:
    layout = LAYOUTS[recipe.settings.layout]
    blocks = defaultdict(list)
    for sheet, window in sheet_blocks(mosaic.windows(), context.datum).items():
        blocks[layout.name_for(sheet)].append(window)
    # The mosaic is narrowed to each zone first, so that planning a continent is not quadratic.
    in_zone = cache(mosaic.in_zone)
    return [
        _make_unit(recipe, context, name, windows, in_zone(windows[0].zone))
        for name, windows in blocks.items()
    ]


def _make_unit(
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
    areas = [settings.area, *((recipe.sources[n].area, recipe.sources[n].exclude) for n in numbers)]
    files_by_source = [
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
            areas,
            files_by_source,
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
    changes = []
    for name in sorted(old | new):
        if name not in new:
            changes.append(f"{name} was removed")
        elif name not in old:
            changes.append(f"{name} was added")
        elif old[name] != new[name]:
            changes.append(f"{name} was changed")
    return first_few(changes, 3) or "the options, the sources' order or the algorithm changed"
