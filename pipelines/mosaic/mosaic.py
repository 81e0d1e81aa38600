"""Laying sources over each other, the later on top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pipelines.sources.base import NO_ORIGIN, NodeEdit, Patch, Source
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.support.arrays import Bools, Codes, Floats, Ints
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from pipelines.handscaled.edges import EdgeStep
    from terrain_io.typed.corrections import GroundCorrection


class ReplacedNodes(NamedTuple):
    """What some nodes held before a correction was made. The arrays run parallel to `nodes`."""

    correction: "GroundCorrection"
    origin: int  # The index of the correction's file.
    nodes: Ints  # Flat indexes into the window.
    heights_m: Floats
    height_origins: Ints
    codes: Codes
    code_origins: Ints


@dataclass
class MosaicWindow:
    """A window of the mosaic, as [y, x] arrays with the southern row first.

    A node's *origin* is the index in `files` of the file that gave its value, or else NO_ORIGIN.
    A node that lies in a file's void has no height, but has that file as its origin.
    """

    heights_m: Floats  # They are float32, and NaN where unknown.
    height_origins: Ints
    codes: Codes  # They are 0 where unknown.
    code_origins: Ints | None = None  # It is None if no source has codes.
    files: list[str] = field(default_factory=list)
    spacings_m: list[float] = field(default_factory=list)  # Each file's post spacing, or else 0.
    spans: dict[int, range] = field(default_factory=dict)  # Each source's range in `files`.
    findings: list[Finding] = field(default_factory=list)
    replaced: list[ReplacedNodes] = field(default_factory=list)  # Each correction adds one.

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "MosaicWindow":
        return cls(
            heights_m=np.full(shape, np.nan, np.float32),
            height_origins=np.full(shape, NO_ORIGIN, np.int32),
            codes=np.zeros(shape, np.uint8),
        )

    @property
    def is_covered(self) -> Bools:
        """Mark the nodes that a source gives a height, a void or a code."""
        is_known = ~np.isnan(self.heights_m) | (self.codes > 0)
        return np.asarray(is_known | (self.height_origins != NO_ORIGIN))

    def lay(self, number: int, files: Sequence[str], patch: Patch, is_filled: Bools) -> None:
        """Lay the patch of source `number` on top, at the nodes that `is_filled` marks.

        That mask is `Target.is_filled`, which leaves out the lattice's nodes beyond their own zone.
        """
        first_origin = len(self.files)
        self.files += files
        self.spacings_m += [*patch.spacings_m, *[0] * (len(files) - len(patch.spacings_m))]
        self.spans[number] = range(first_origin, len(self.files))
        self.findings += patch.findings
        origins = patch.origins + first_origin if first_origin else patch.origins
        if (heights_m := patch.heights_m) is not None:
            is_known = is_filled & np.isfinite(heights_m)
            if patch.weights is not None:  # Over unknown ground, a blended source counts in full.
                differences_m = np.nan_to_num(self.heights_m - heights_m)
                heights_m = heights_m + (1 - patch.weights) * differences_m
            # A void is credited to the file that has it, but never hides a height.
            is_void = is_filled & (patch.origins != NO_ORIGIN) & (self.height_origins == NO_ORIGIN)
            np.copyto(self.heights_m, heights_m, where=is_known)
            np.copyto(self.height_origins, origins, where=is_known | is_void)
        if patch.codes is not None:
            is_coded = is_filled & (patch.codes > 0)
            np.copyto(self.codes, patch.codes, where=is_coded)
            np.copyto(self._ensure_code_origins(), origins, where=is_coded)
        for edit in patch.edits:
            self._apply_correction(
                edit, first_origin + edit.origin, edit.nodes[is_filled.take(edit.nodes)]
            )

    def _ensure_code_origins(self) -> Ints:
        if self.code_origins is None:
            self.code_origins = np.full(self.codes.shape, NO_ORIGIN, np.int32)
        return self.code_origins

    def _apply_correction(self, edit: NodeEdit, origin: int, nodes: Ints) -> None:
        correction, code_origins = edit.correction, self._ensure_code_origins()
        old = ReplacedNodes(
            correction=correction,
            origin=origin,
            nodes=nodes,
            heights_m=self.heights_m.take(nodes),
            height_origins=self.height_origins.take(nodes),
            codes=self.codes.take(nodes),
            code_origins=code_origins.take(nodes),
        )
        self.replaced.append(old)
        if correction.surface:
            self.codes.put(nodes, correction.surface)
            code_origins.put(nodes, origin)
        if correction.changes_height:
            is_known = ~np.isnan(old.heights_m)
            is_due = is_known | (correction.action == "set")
            # A source that was resampled from the lattice has had this correction already.
            for span in filter(None, map(self.spans.get, edit.made_already_in)):
                is_due &= ~(is_known & np.isin(old.height_origins, span))
            self.heights_m.put(nodes[is_due], corrected_m(correction, old.heights_m[is_due]))
            self.height_origins.put(nodes[is_due], origin)


def corrected_m(correction: "GroundCorrection", heights_m: Floats) -> Floats:
    """Apply a correction to some heights, and return the new ones."""
    if not correction.changes_height:
        return heights_m
    if correction.action == "add":
        return heights_m + np.float32(correction.elevation_m)
    return np.full_like(
        heights_m, np.nan if correction.action == "void" else correction.elevation_m
    )


@dataclass(frozen=True)
class Adjustment:
    """What the mosaic does to one source's heights, beyond what its own options say."""

    from_datum: str | None = None  # The vertical datum of most of its files.
    to_datum: str | None = None
    given_datum: str | None = None  # The recipe gives this datum to the files that name none.
    grids: dict[str, str] = field(default_factory=dict)  # Each geoid grid's SHA-256, by its name.
    shift_m: float = 0
    blend_m: float = 0
    fitted_nodes: int = 0  # The number of nodes that the shift was fitted to, if it was fitted.
    fitted_spread_m: float = 0


# An observer is called before each source is laid, with what has been laid so far and with that
# source's number, files and patch.
Observer: TypeAlias = Callable[[MosaicWindow, int, Sequence[str], Patch], None]


@dataclass(frozen=True)
class Mosaic:
    """Sources that were loaded for one target, by their numbers in the recipe, from 0.

    Like a source, it is pickled to workers, and no node depends on the window that asks for it.
    """

    target: Target
    sources: dict[int, Source]
    adjustments: dict[int, Adjustment] = field(default_factory=dict)
    # The steps in height between hand-scaled sheets. Only the mosaic of a whole build has them.
    edge_steps: tuple["EdgeStep", ...] = ()

    @property
    def files(self) -> list[str]:
        """Every file that can change what `read` gives."""
        return [file for source in self.sources.values() for file in source.files]

    @property
    def figures(self) -> list[object]:
        """A cache key for what can change `read`, other than `files` and the sources' options."""
        adjustments = (self.adjustments.get(number, Adjustment()) for number in self.sources)
        return [
            (a.from_datum, a.given_datum, a.to_datum, a.shift_m, a.blend_m) for a in adjustments
        ]

    def windows(self) -> list[Window]:
        """List windows that hold every node that it has a value for; they may be generous."""
        return [window for source in self.sources.values() for window in source.windows()]

    def within(self, window: Window) -> "Mosaic":
        """Return the same mosaic, without the sources and files that cannot affect this window."""
        narrowed = {number: source.within(window) for number, source in self.sources.items()}
        near = {
            number: source
            for number, source in narrowed.items()
            if any(map(window.overlaps, source.windows()))
        }
        return replace(self, sources=near, edge_steps=())

    def in_zone(self, zone: int) -> "Mosaic":
        """Narrow the mosaic to one zone of the lattice, by a window larger than any zone."""
        return self.within(Window(zone, 0, -(2**15), 2**11, 2**15))

    def renumbered(self, numbers: Sequence[int]) -> "Mosaic":
        """Number each source by its place in `numbers`."""
        return Mosaic(
            self.target,
            {numbers.index(number): source for number, source in self.sources.items()},
            {numbers.index(n): each for n, each in self.adjustments.items() if n in self.sources},
        )

    def read(self, window: Window, observe: Observer | None = None) -> MosaicWindow:
        """Sample each source on the window, and lay it over those before it."""
        result, is_filled = MosaicWindow.empty(window.shape), self.target.is_filled(window)
        for number, source in self.sources.items():
            files, patch = source.files, source.sample(window)
            if observe:
                observe(result, number, files, patch)
            result.lay(number, files, patch, is_filled)
        return result
