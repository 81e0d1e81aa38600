"""A conversion as a recipe of one source, for the build to follow."""

from pathlib import Path
from typing import Any

from pipelines.build.recipe import Recipe, recipe_from
from pipelines.maintain.conversion.request import Request
from terrain_io.pages import LayoutName


def recipe_for(
    request: Request, path: Path, kind: str, layout: LayoutName, shift: str | None = None
) -> Recipe:
    options, path = request.options, path.absolute()
    source = {"kind": kind, "path": path.name or ".", "sampling": options.sampling}
    settings = {
        "output": str(request.destination),
        "layout": layout,
        "datum": options.datum,
        "datum_shift": shift,
        "elevation_offset": options.elevation_offset_m,
        "source": [_given(source | vars(options.overrides))],
    }
    return recipe_from(_given(settings), path.parent, "convert")


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
