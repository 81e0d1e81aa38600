"""The recipe is public here, and lazy_loader serves only a package's own modules."""

from pipelines.recipe.reading import Recipe as Recipe
from pipelines.recipe.reading import load_recipe as load_recipe
