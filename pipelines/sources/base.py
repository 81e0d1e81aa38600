"""What every kind of source gives the mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from terrain_io.geo.lattice import Window
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from terrain_io.typed.corrections import GroundCorrection

NO_ORIGIN = -1


@dataclass(frozen=True, slots=True)
class Seam:
    """Two cells that disagree on the posts that they share."""

    first: str
    second: str
    worst_m: float
    lat: float
    lon: float


@dataclass(frozen=True)
class NodeEdit:
    """A correction, at its nodes in one window."""

    correction: "GroundCorrection"
    origin: int  # the index of its file in `Source.files`
    nodes: Ints  # flat indexes
    made_already_in: Sequence[int] = ()  # the numbers of sources whose heights already have it


@dataclass
class Patch:
    """A source's values on one window, as [y, x] arrays with the southern row first."""

    heights_m: Floats | None  # unrounded, NaN where unknown; None if the source has no heights
    codes: Codes | None  # 0 where unknown; None if the source has no codes
    origins: Ints  # the index in `Source.files` of the file that covers each node, or NO_ORIGIN
    findings: list[Finding] = field(default_factory=list)
    spacings_m: Sequence[float] = ()  # between the posts of each of the first `Source.files`
    weights: Floats | None = None  # its share of each height, from 0 to 1, if it is blended
    edits: Sequence[NodeEdit] = ()  # to make in order, to what lies under it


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
        """Compute its values. The mosaic itself blanks the nodes too far outside the zone."""
