"""From a recipe to a published data base."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.build.recipe import Recipe, load_recipe
    from pipelines.build.run import build
    from pipelines.build.summary import BuildSummary

__all__ = ["BuildSummary", "Recipe", "build", "load_recipe"]

__getattr__ = lazy_exports(
    __name__, {"recipe": ["Recipe", "load_recipe"], "run": ["build"], "summary": ["BuildSummary"]}
)
