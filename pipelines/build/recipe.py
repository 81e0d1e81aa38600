"""The recipe, as builds import it."""

from pipelines.recipe.reading import Recipe as Recipe
from pipelines.recipe.reading import Settings as Settings
from pipelines.recipe.reading import load_recipe as load_recipe
from pipelines.recipe.reading import recipe_from as recipe_from
