"""What the training tiles are made from: public DEMs, and Debian's fonts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from terrain_io.support.arrays import Floats
from training.maps.lettering import BUNDLED_FONTS

FONT_PACKAGES = (
    "fonts-adf-universalis fonts-century-catalogue fonts-cmu fonts-comic-neue fonts-gfs-didot"
    " fonts-league-spartan fonts-liberation fonts-oldstandard fonts-opendin fonts-osifont"
    " fonts-paratype fonts-roboto-unhinted fonts-routed-gothic fonts-urw-base35"
)
_FONT_NAMES = (
    "UniversalisADFStd-[RIC]*", "Century-Catalogue*", "cmun[rts][mis].*", "cmunb[xi].*", "cmunci*",
    "cmunbm[ro]*", "cmunssdc*", "ComicNeue-[RI]*", "GFSDidot*", "LeagueSpartan-[LRM]*",
    "LiberationS*-[RI]*", "LiberationSans*-Bold.*", "OldStandard*", "OSP-DIN*", "osifont*",
    "PT[SN][5][56]F*", "Roboto-[RIL]*", "RobotoCondensed-[RIL]*", "routed-gothic*", "C059-*",
    "NimbusSans-[RI]*", "NimbusSansNarrow-[RO]*", "URWGothic-Book*", "URWBookman-Light*",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Materials:
    """The DEMs to cut ground from, in metres, and the paths of the fonts."""

    dems: list[Floats]
    fonts: list[str]

    @classmethod
    def find(cls, data: Path, fonts: Path = Path("/usr/share/fonts")) -> "Materials":
        """Load SRTM's 3-second tiles from `data`/srtm, and find the fonts."""
        tiles = sorted(data.glob("srtm/*.hgt"))
        if not tiles:
            raise SystemExit(f"{data}/srtm has no .hgt tiles to draw maps from.")
        faces = {name: sorted(fonts.rglob(name)) for name in _FONT_NAMES}
        if missing := [name for name, paths in faces.items() if not paths]:
            raise SystemExit(f"No font is named {missing}. Run: apt-get install {FONT_PACKAGES}")
        return cls(
            [np.fromfile(tile, ">i2").reshape(1201, 1201).astype(np.float32) for tile in tiles],
            [str(p) for paths in faces.values() for p in paths if p.suffix in (".ttf", ".otf")]
            + list(BUNDLED_FONTS),
        )
