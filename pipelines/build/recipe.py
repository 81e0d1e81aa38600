"""The recipe's public names. They are repeated here because lazy_loader needs a local module."""

from pipelines.recipe.reading import Recipe as Recipe
from pipelines.recipe.reading import load_recipe as load_recipe
