"""Recording what the mosaic did to the sources' heights: their shifts and datum changes."""

from collections.abc import Iterator
from typing import Any

from pipelines.build.gate.figures import SourceShift
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.reading import Recipe
from terrain_io.pagefile.manifest import read_manifest
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding


def source_shifts(mosaic: Mosaic) -> list[SourceShift]:
    return [
        SourceShift(
            source=number + 1,
            shift_m=each.shift_m,
            is_fitted=bool(each.fitted_nodes),
            nodes=each.fitted_nodes or None,
            spread_m=each.fitted_spread_m if each.fitted_nodes else None,
        )
        for number, each in mosaic.adjustments.items()
        if each.fitted_nodes or each.shift_m
    ]


def recorded_adjustments(recipe: Recipe, mosaic: Mosaic) -> dict[str, Any]:
    """Give terrain.json the vertical datum, the grids' checksums and the fitted shifts, if any."""
    grids = {name: sha for each in mosaic.adjustments.values() for name, sha in each.grids.items()}
    record = {
        "vertical_datum": recipe.settings.vertical_datum,
        "grids": {name: {"sha256": grids[name]} for name in sorted(grids)},
        "fitted_shifts": [
            {"source": each.source, "shift_m": each.shift_m, "nodes": each.nodes}
            for each in source_shifts(mosaic)
            if each.is_fitted
        ],
    }
    return {key: value for key, value in record.items() if value}


def changed_grid_warnings(recipe: Recipe, mosaic: Mosaic) -> Iterator[Finding]:
    """Warn of each geoid grid whose checksum is not the one in the published terrain.json."""
    if not (grids := recorded_adjustments(recipe, mosaic).get("grids")):
        return
    try:
        published = read_manifest(recipe.output)
    except FormatError:  # The build has been told to replace this damaged terrain.json.
        return
    pinned = published.provenance.get("grids", {}) if published else {}
    for name in grids:
        if pinned.get(name, grids[name]) != grids[name]:
            yield Finding.warning(
                "grid-changed",
                "is not the geoid grid that the published data base was made with",
                "Put that one back, unless this was meant: terrain.json has its checksum.",
                path=name,
            )
