"""Clutter: the trees and buildings that stand on the ground and block radio paths."""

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
    """The height of the trees or buildings on each kind of surface.

    The defaults are those of ITU-R Study Group 3: 15 m for trees, 10 m for suburbs and 20 m for
    cities. The functions that take `clutter` also accept True or a dict, which is shorter to write.

    Parameters
    ----------
    heights_m : tuple of float, optional
        The height above the ground for each `Surface` code, from 0 to 7, in metres.

    Examples
    --------
    >>> print(Clutter())
    trees 15 m, suburban 10 m, urban 20 m
    """

    heights_m: tuple[float, ...] = SG3_COVER_HEIGHTS_M

    def on(self, surface: Codes) -> Floats:
        """Look up the height of the clutter on some ground.

        Parameters
        ----------
        surface : ndarray of int
            The surface codes of the ground.

        Returns
        -------
        ndarray
            The heights above the ground, in metres.
        """
        heights_m: Floats = np.array(self.heights_m, np.float32)[surface]
        return heights_m

    def findings(self, surface: Codes, elevation_m: Floats) -> list[Finding]:
        """Warn if some ground has no surface code, and so is taken to be bare.

        Parameters
        ----------
        surface : ndarray of int
            The surface codes of the ground.
        elevation_m : ndarray
            The heights of the same points, in metres. Points that are NaN are not counted.

        Returns
        -------
        list of Finding
            One warning, or none if every point has a code or if uncoded ground has a height.
        """
        is_known = np.isfinite(elevation_m)
        count = np.count_nonzero(is_known & (surface == Surface.UNKNOWN))
        return self.findings_for(int(count), int(np.count_nonzero(is_known)))

    def findings_for(self, uncoded: int, known: int) -> list[Finding]:
        """Make the warning of `findings` from counts of points.

        Parameters
        ----------
        uncoded : int
            The number of points that have a height but no surface code.
        known : int
            The number of points that have a height.

        Returns
        -------
        list of Finding
            One warning, or none.
        """
        if not uncoded or self.heights_m[Surface.UNKNOWN]:
            return []
        share = f"{max(uncoded / known, 0.01):.0%}"
        cause = f"{share} of the ground has no surface code, so no clutter was added there"
        return [Finding.warning("no-clutter", cause)]

    def warnings(self, surface: Codes, elevation_m: Floats) -> list[str]:
        """Return the result of `findings` as text.

        Parameters
        ----------
        surface : ndarray of int
            The surface codes of the ground.
        elevation_m : ndarray
            The heights of the same points, in metres.

        Returns
        -------
        list of str
            One warning, or none.
        """
        return warning_texts(self.findings(surface, elevation_m))

    def warnings_for(self, uncoded: int, known: int) -> list[str]:
        """Return the result of `findings_for` as text.

        Parameters
        ----------
        uncoded : int
            The number of points that have a height but no surface code.
        known : int
            The number of points that have a height.

        Returns
        -------
        list of str
            One warning, or none.
        """
        return warning_texts(self.findings_for(uncoded, known))

    def __str__(self) -> str:
        parts = [f"{surface_name(code)} {m:g} m" for code, m in enumerate(self.heights_m) if m]
        return ", ".join(parts) or "none"


ClutterLike: TypeAlias = Clutter | Mapping[str, float] | bool | None


def as_clutter(clutter: ClutterLike) -> Clutter | None:
    """Convert a `clutter` argument: True for the defaults, or a dict such as {"trees": 25}."""
    if isinstance(clutter, Clutter):
        return clutter
    if not isinstance(clutter, Mapping):
        return Clutter() if clutter else None
    names, heights_m = [surface_name(code) for code in Surface], list(SG3_COVER_HEIGHTS_M)
    for key, height_m in clutter.items():
        name = key.strip().lower().replace("_", " ").replace("-", " ")
        if name not in names:
            raise UsageError(f"{key[:40]!r} is not a surface", f"Use {', '.join(names)}.")
        check_within(f"the height of {name}", height_m, 0, MAX_CLUTTER_M)
        heights_m[names.index(name)] = height_m
    return Clutter(tuple(heights_m))
