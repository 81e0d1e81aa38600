"""The interface between a source and the mosaic that lays the sources in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from terrain_io.geo.lattice import Window
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from terrain_io.typed.corrections import GroundCorrection

NO_ORIGIN = -1
"""The origin of a node that no file covers."""


@dataclass(frozen=True, slots=True)
class Seam:
    """Two neighbouring files whose shared posts differ, with the size and place of the worst."""

    first: str
    second: str
    worst_m: float
    lat: float
    lon: float


@dataclass(frozen=True)
class NodeEdit:
    """A correction, with the nodes that it changes in one window."""

    correction: "GroundCorrection"
    origin: int
    """The index of its file in `Source.files`."""
    nodes: Ints
    """The nodes, as indexes into the flattened window."""
    made_already_in: Sequence[int] = ()
    """The numbers of the sources whose heights include this correction already."""


@dataclass
class Patch:
    """A source's values on one window, as [y, x] arrays with the southern row first."""

    heights_m: Floats | None
    """Unrounded heights, with NaN for unknown, or None if the source has no heights."""
    codes: Codes | None
    """Surface codes, with 0 for unknown, or None if the source has no codes."""
    origins: Ints
    """The index in `Source.files` of the file that covers each node, or `NO_ORIGIN`."""
    findings: list[Finding] = field(default_factory=list)
    spacings_m: Sequence[float] = ()
    """The spacing of the posts in each raster. The rasters come first in `Source.files`."""
    weights: Floats | None = None
    """The source's share of each height, from 0 to 1, or None if it is not blended."""
    edits: Sequence[NodeEdit] = ()
    """Corrections to make, in order, to what the earlier sources give."""


class Source(Protocol):
    """A checked source, ready to sample at the nodes of the target that it was loaded for.

    It is pickled to workers, so it holds paths, windows and options, never bulk data. A node's
    value must not depend on the window that asks for it.
    """

    @property
    def files(self) -> Sequence[str]:
        """Every file that can change what `sample` gives. Their contents key the build's cache."""

    def windows(self) -> Sequence[Window]:
        """List windows that hold every node that it has a value for; they may be generous."""

    def within(self, window: Window) -> "Source":
        """Return the same source, without the files that cannot affect this window."""

    def sample(self, window: Window) -> Patch:
        """Compute its values on a window. The mosaic blanks any nodes too far outside the zone."""
