"""Loading a recipe's sources for a build."""

from collections.abc import Iterator

from pipelines.build.agreement import recorded_adjustments
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.reading import Recipe
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.manifest import read_manifest
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding


def load_sources(recipe: Recipe, context: SourceContext) -> Mosaic:
    mosaic = recipe.load(context, context.target)
    context.findings += _changed_grids(recipe, mosaic)
    return mosaic


def _changed_grids(recipe: Recipe, mosaic: Mosaic) -> Iterator[Finding]:
    """Warn of each geoid grid that lacks the checksum which the published data base pins."""
    if not (grids := recorded_adjustments(recipe, mosaic).get("grids")):
        return
    try:
        published = read_manifest(recipe.output)
    except FormatError:  # the build has been told to replace it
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
