"""Loading a recipe's sources for a build."""

from pipelines.mosaic.loading import load_mosaic
from pipelines.recipe.reading import Recipe
from pipelines.sources.base import Source
from pipelines.sources.context import SourceContext


def load_sources(recipe: Recipe, context: SourceContext) -> list[Source]:
    mosaic = load_mosaic(recipe.sources, [recipe.settings.area], context, context.target)
    return list(mosaic.sources.values())
