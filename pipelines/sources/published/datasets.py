"""The public data sets that a recipe may name. Their addresses are from their publishers' pages."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal, TypeAlias

from terrain_io.geo.bounds import Bounds

Corner: TypeAlias = tuple[int, int]  # These are a tile's west and south edges, in degrees.

_OPEN_CANADA_CREDIT = "Contains information licensed under the Open Government Licence - Canada."
_COPERNICUS_CREDIT = (
    "Produced using Copernicus WorldDEM-{0} \N{COPYRIGHT SIGN} DLR e.V. 2010-2014 and"
    " \N{COPYRIGHT SIGN} Airbus Defence and Space GmbH 2014-2018 provided under COPERNICUS by the"
    " European Union and ESA; all rights reserved. The organisations in charge of the Copernicus"
    " programme by law or by delegation do not incur any liability for any use of the Copernicus"
    " WorldDEM-{0}."
)


@dataclass(frozen=True, kw_only=True)
class PublicDataset:
    """Where a public data set's files are, and what must be known to use them."""

    kind: Literal["raster", "landcover"]
    title: str
    base: str
    """The URL of its top folder, which a mirror replaces."""
    file: str
    """The path of its file under `base`. In a tiled set, {tile} stands for a tile's name."""
    credit: str
    spacing_m: float
    bytes_per_post: float
    """A guess at its compressed size, used only for the estimate that `terrain init` prints."""
    is_canadian: bool = False
    tile_name: str = ""
    """The pattern of a tile's name. {lat} and {lon} are its south-west corner, as N45 and W076."""
    tile_deg: int = 1
    tile_list: str = ""
    """The path, under `base`, of the file that names every tile."""
    land_list_dataset: str = ""
    """The data set whose list of tiles covers all land, so that any other cell is sea."""
    preset: str | None = None
    vertical_datum: str | None = None
    """The vertical datum of its heights, which its files do not state."""

    def url(self, file: str, mirror: str | None) -> str:
        """Make the URL of a file under `base` or a mirror. A query in that address is kept."""
        base, separator, query = (mirror or self.base).partition("?")
        return f"{base.rstrip('/')}/{file}{separator}{query}"

    def name_at(self, corner: Corner) -> str:
        west, south = corner
        return self.tile_name.format(
            lat=f"{'S' if south < 0 else 'N'}{abs(south):02d}",
            lon=f"{'W' if west < 0 else 'E'}{abs(west):03d}",
        )

    def tile_url(self, corner: Corner, mirror: str | None) -> str:
        return self.url(self.file.format(tile=self.name_at(corner)), mirror)

    def corners(self, boxes: Iterable[Bounds]) -> list[Corner]:
        """List the tiles that these boxes touch, whether or not they exist."""

        def edges(low: float, high: float) -> range:
            step = self.tile_deg
            return range(math.floor(low / step) * step, math.ceil(high / step) * step, step)

        return sorted(
            {
                ((west + 180) % 360 - 180, south)
                for box in boxes
                for west in edges(box.west, box.east)
                for south in edges(max(box.south, -90), min(box.north, 90))
            }
        )


DATASETS = {
    "mrdem": PublicDataset(
        kind="raster",
        title="NRCan's MRDEM: the bare ground of Canada, at 30 m",
        base="https://canelevation-dem.s3.ca-central-1.amazonaws.com",
        file="mrdem-30/mrdem-30-dtm.tif",
        credit=f"Medium Resolution DEM, Natural Resources Canada. {_OPEN_CANADA_CREDIT}",
        spacing_m=30,
        bytes_per_post=3,
        is_canadian=True,
        vertical_datum="CGVD2013",
    ),
    "copernicus-30": PublicDataset(
        kind="raster",
        title="Copernicus GLO-30: the surface, with trees and buildings, at 30 m",
        base="https://copernicus-dem-30m.s3.amazonaws.com",
        file="{tile}/{tile}.tif",
        credit=_COPERNICUS_CREDIT.format(30),
        spacing_m=30,
        bytes_per_post=3,
        tile_name="Copernicus_DSM_COG_10_{lat}_00_{lon}_00_DEM",
        tile_list="tileList.txt",
        land_list_dataset="copernicus-90",
        vertical_datum="EGM2008",
    ),
    "copernicus-90": PublicDataset(
        kind="raster",
        title="Copernicus GLO-90: the surface, with trees and buildings, at 90 m",
        base="https://copernicus-dem-90m.s3.amazonaws.com",
        file="{tile}/{tile}.tif",
        credit=_COPERNICUS_CREDIT.format(90),
        spacing_m=90,
        bytes_per_post=3,
        tile_name="Copernicus_DSM_COG_30_{lat}_00_{lon}_00_DEM",
        tile_list="tileList.txt",
        land_list_dataset="copernicus-90",
        vertical_datum="EGM2008",
    ),
    "landcover-canada": PublicDataset(
        kind="landcover",
        title="NRCan's Land Cover of Canada 2020, at 30 m",
        base="https://datacube-prod-data-public.s3.ca-central-1.amazonaws.com",
        file="store/land/landcover/landcover-2020-classification.tif",
        credit=f"2020 Land Cover of Canada, Natural Resources Canada. {_OPEN_CANADA_CREDIT}",
        spacing_m=30,
        bytes_per_post=0.2,
        is_canadian=True,
        preset="nalcms",
    ),
    "worldcover": PublicDataset(
        kind="landcover",
        title="ESA WorldCover 2021, at 10 m",
        base="https://esa-worldcover.s3.eu-central-1.amazonaws.com",
        file="v200/2021/map/{tile}.tif",
        credit="\N{COPYRIGHT SIGN} ESA WorldCover project 2021 / Contains modified Copernicus"
        " Sentinel data (2021) processed by ESA WorldCover consortium. Licensed under CC BY 4.0.",
        spacing_m=10,
        bytes_per_post=0.1,
        tile_name="ESA_WorldCover_10m_2021_v200_{lat}{lon}_Map",
        tile_deg=3,
        preset="worldcover",
    ),
}


def dataset_name(written: str) -> str:
    """Find a data set's name, in any letter case and with any separator."""
    names = {name.replace("-", ""): name for name in DATASETS}
    key = "".join(filter(str.isalnum, written[:80].lower()))
    if key not in names:
        nearest = get_close_matches(key, names, n=1)
        hint = f"Did you mean {names[nearest[0]]!r}? " if nearest else ""
        raise ValueError(f"{hint}The data sets are {', '.join(DATASETS)}")
    return names[key]
