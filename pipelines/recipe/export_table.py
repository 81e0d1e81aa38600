"""The keys of a recipe's `[[export]]` tables."""

from pathlib import PurePosixPath
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pipelines.choices import BandChoice
from pipelines.sources.options import (
    AreaText,
    CrsText,
    DatumText,
    HeightUnit,
    Options,
    PathText,
    Positive,
    SheetNumbers,
)
from terrain_io.pagefile.manifest import is_plain_name


def _check_export_path(text: str) -> str:
    path = PurePosixPath(text.replace("\\", "/"))
    if not path.parts or not all(is_plain_name(part) and part[0] != "." for part in path.parts):
        raise ValueError('It is a name inside the output\'s exports folder, like "city.tif"')
    return str(path)


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


class ExportOptions(Options):
    """One `[[export]]` table: a copy in another format, published with the data base.

    The keys mean what the options of `terrain convert` do. A build refuses one that does not apply
    to the format.
    """

    path: Annotated[PathText, AfterValidator(_check_export_path)]
    """The name of the file or folder to write, inside the data base's `exports` folder."""
    to: Annotated[str, BeforeValidator(_lower_case)] | None = None
    """The format, which may be any that `terrain convert` writes. Unset, the path's suffix decides:
    .tif, .nc, .zarr or .TDD."""
    crs: CrsText | None = None
    """The CRS of a single file or store, such as "EPSG:32611". Unset, a grid is in its UTM zone, or
    in EPSG:4326 if it spans several zones."""
    resolution_m: Annotated[float, Field(ge=0.01, le=100_000)] | None = None
    """The pixel size of a single file or store, from 0.01 to 100,000 metres. The pixels are sampled
    from the sources, not from the nodes. Unset, it is 500 m."""
    bands: Annotated[BandChoice, BeforeValidator(_lower_case)] | None = None
    """Whether a GeoTIFF, NetCDF or Zarr export holds heights, surface codes or both. Unset, it
    holds both."""
    as_float: bool = Field(False, alias="float")
    """Whether a GeoTIFF, NetCDF or Zarr export holds heights as float32, with NaN for unknown.
    Those that are sampled from the sources are then not rounded to whole metres."""
    area: AreaText | None = None
    """The ground to export, written like the recipe's `area`, which it narrows. Unset, all the
    ground is exported."""
    datum: DatumText | None = None
    """The horizontal datum of an export on the lattice, or of NS-line sheets. Unset, the lattice
    keeps the recipe's datum, and sheets are on NAD27."""
    elevation_offset: Annotated[int, Field(ge=-12_000, le=12_000)] | None = None
    """Whole metres to add to each stored height of an export on the lattice. Unset, it is the
    recipe's `elevation_offset`."""
    level: Literal[0, 1] | None = None
    """The level of a DTED export. Unset, it is 0."""
    sheets: SheetNumbers | None = None
    """The NTS sheets of an NS-line export, such as "41H-13". Unset, every sheet that has heights is
    written."""
    interval: Positive | None = None
    """The contour interval of an NS-line export, in `unit`. Unset, it is 50 ft or 10 m."""
    unit: HeightUnit | None = None
    """The unit of an NS-line export's heights, "ft" or "m". Unset, it is feet."""

    def overlaps(self, other: "ExportOptions") -> bool:
        """Tell whether two paths are equal, or one is inside the other, in any letter case."""
        first, second = (PurePosixPath(each.path.lower()) for each in (self, other))
        return first.is_relative_to(second) or second.is_relative_to(first)
