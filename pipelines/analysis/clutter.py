"""Trees and buildings: a height for each surface code, which sight lines must clear."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pipelines.analysis.listing import surface_name
from pipelines.runtime.arguments import check_within
from terrain_io.exchange.radio import SG3_COVER_HEIGHTS_M
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding, warning_texts

MAX_CLUTTER_M = 1000


@dataclass(frozen=True)
class Clutter:
    """The heights of trees and buildings, which a ray must clear.

    `heights_m` are above the ground, and indexed by `Surface` code. The defaults are ITU-R SG3's:
    15 m for trees, 10 m for suburbs and 20 m for cities.
    """

    heights_m: tuple[float, ...] = SG3_COVER_HEIGHTS_M

    def on(self, surface: Codes) -> Floats:
        """Look up the height in metres for each code in `surface`."""
        heights_m: Floats = np.array(self.heights_m, np.float32)[surface]
        return heights_m

    def findings(self, surface: Codes, elevation_m: Floats) -> list[Finding]:
        """Say how much of the known ground has no code, and so was taken as bare."""
        is_known = np.isfinite(elevation_m)
        count = np.count_nonzero(is_known & (surface == Surface.UNKNOWN))
        return self.findings_for(int(count), int(np.count_nonzero(is_known)))

    def findings_for(self, uncoded: int, known: int) -> list[Finding]:
        """Give the same warning from counts: of `known` points, `uncoded` had no code."""
        if not uncoded or self.heights_m[Surface.UNKNOWN]:
            return []
        share = f"{max(uncoded / known, 0.01):.0%}"
        return [
            Finding.warning(
                "no-clutter",
                f"{share} of the ground has no surface code, so no clutter was added there",
            )
        ]

    def warnings(self, surface: Codes, elevation_m: Floats) -> list[str]:
        """Give the text of `findings`."""
        return warning_texts(self.findings(surface, elevation_m))

    def warnings_for(self, uncoded: int, known: int) -> list[str]:
        """Give the text of `findings_for`."""
        return warning_texts(self.findings_for(uncoded, known))

    def __str__(self) -> str:
        tall = [f"{surface_name(code)} {m:g} m" for code, m in enumerate(self.heights_m) if m]
        return ", ".join(tall) or "none"


ClutterLike: TypeAlias = Clutter | Mapping[str, float] | bool | None


def as_clutter(clutter: ClutterLike) -> Clutter | None:
    """Accept True for SG3's heights, or those that differ from them, such as {"trees": 25}."""
    if isinstance(clutter, Clutter):
        return clutter
    if not isinstance(clutter, Mapping):
        return Clutter() if clutter else None
    names, heights_m = [surface_name(code) for code in Surface], list(SG3_COVER_HEIGHTS_M)
    for typed, height_m in clutter.items():
        name = typed.strip().lower().replace("_", " ").replace("-", " ")
        if name not in names:
            raise UsageError(f"{typed[:40]!r} is not a surface", f"Use {', '.join(names)}.")
        check_within(f"the height of {name}", height_m, 0, MAX_CLUTTER_M)
        heights_m[names.index(name)] = height_m
    return Clutter(tuple(heights_m))
