"""The backend behind xarray's `engine="crc"`, which opens a data base or a recipe."""

import os
from typing import Any

import xarray as xr

from terrain_io.exchange.xarray_backend import CrcBackend


class RecipeBackend(CrcBackend):
    """Extends the backend for data bases to recipes, which take the keywords of `open_recipe`."""

    description = "Open CRC terrain data bases (IMW and ZONE files) and their recipes"

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> xr.Dataset:
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        if not (is_path and str(filename_or_obj).lower().endswith(".toml")):
            return super().open_dataset(filename_or_obj, **options)
        from pipelines.convert.lazy import open_recipe

        dropped = options.pop("drop_variables", None) or ()
        # Its heights are floats with NaN already, so there is nothing to decode.
        recipe_options = {k: v for k, v in options.items() if k not in self.open_dataset_parameters}
        return open_recipe(filename_or_obj, **recipe_options).drop_vars(dropped, errors="ignore")
