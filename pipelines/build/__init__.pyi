from .recipe import Recipe as Recipe
from .recipe import load_recipe as load_recipe
from .run import build as build
from .starter import NewRecipe as NewRecipe
from .starter import init_recipe as init_recipe
from .summary import BuildSummary as BuildSummary
from .summary import HeldError as HeldError
