"""Stacking loaded sources into a mosaic: each is moved, resampled, clipped and blended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

from pipelines.mosaic.blended import BlendedSource
from pipelines.mosaic.corrected import CorrectedSource
from pipelines.mosaic.fitting import fit_shift
from pipelines.mosaic.mosaic import Adjustment, Mosaic
from pipelines.mosaic.resampled import ResampledSource
from pipelines.mosaic.shifted import DatumChange, ShiftedSource
from pipelines.mosaic.vertical import SourceDatums, datum_change, datum_findings, grid_checksums
from pipelines.sources.base import Source
from pipelines.sources.clip import Clip
from pipelines.sources.context import SourceContext
from pipelines.sources.options import SourceOptions
from terrain_io.geo.datums import Datum
from terrain_io.geo.targets import GridTarget
from terrain_io.support.findings import marked_known

if TYPE_CHECKING:
    from pipelines.sources.correction import Corrections


@dataclass(frozen=True)
class Layer:
    """A source as its kind loaded it."""

    options: SourceOptions
    source: Source
    clip: Clip  # The nodes that it may give.
    reach: Clip  # The nodes that it was loaded for. A blended source needs more than the clip.
    is_resampled: bool  # It exists on the lattice, and the target is another grid.
    stated_datums: Mapping[str, str]

    def unadjusted(self, clip: Clip, datum: Datum) -> Source:
        """Give the source on the clip's nodes, with no height changed."""
        if self.is_resampled and isinstance(clip.target, GridTarget):
            return clip.apply(ResampledSource.of(self.source, datum, clip.target))
        return clip.apply(self.source)

    def adjusted(
        self,
        change: DatumChange | None,
        shift_m: float,
        corrections: Sequence[Source],
        datum: Datum,
    ) -> Source:
        """Give the source on its clip's nodes, after its change of datum, shift and corrections."""
        source = self.source
        if change or shift_m:
            clip = self.clip.on_lattice() if self.is_resampled else self.clip
            source = ShiftedSource(source, clip, change, shift_m)
        for each in corrections:
            source = CorrectedSource(source, each)
        return replace(self, source=source).unadjusted(self.clip, datum)


def stack(
    layers: Sequence[Layer],
    context: SourceContext,
    area: object,
    fits: Mapping[int, Adjustment] | None,
) -> Mosaic:
    """Lay the sources in order, each adjusted as its options ask.

    A shift is fitted here, unless `fits` has it from an earlier load on the lattice. `area` is the
    recipe's, and serves only in the key under which a fit is cached.
    """
    tables, datum = [layer.options for layer in layers], context.datum
    sources: dict[int, Source] = {}
    adjustments: dict[int, Adjustment] = {}
    datums: list[SourceDatums] = []
    resampled = [number for number, layer in enumerate(layers) if layer.is_resampled]
    corrections = {
        number: cast("Corrections", layer.source)
        for number, layer in enumerate(layers)
        if layer.options.kind == "correction"
    }
    on_lattice = {n: each.points_on_lattice(datum) for n, each in corrections.items() if resampled}
    for number, layer in enumerate(layers):
        options, change = layer.options, None
        if number in corrections:
            sources[number] = replace(corrections[number], points_made_in=tuple(resampled))
            continue
        if options.kind != "landcover" and layer.source.windows():
            own = SourceDatums(number + 1, options, layer.stated_datums)
            found = datum_findings(own, datums, context.vertical_datum)
            context.findings += marked_known(found, options.known)
            datums.append(own)
            change = datum_change(own, context)
        # A later correction of single nodes must be made before a source is resampled.
        points = [each for n, each in on_lattice.items() if n > number and layer.is_resampled]
        adjustments[number] = adjustment = Adjustment(
            from_datum=change.from_datum if change else None,
            to_datum=change.to_datum if change else None,
            given_datum=options.vertical_datum if change else None,
            grids=grid_checksums(change, context),
        )
        if options.shift_m != "fit":
            adjustment = replace(adjustment, shift_m=float(options.shift_m))
        elif fits is not None:
            adjustment = replace(adjustment, shift_m=fits[number].shift_m)
        else:
            sources[number] = layer.adjusted(change, 0, points, datum)
            fit = fit_shift(Mosaic(context.target, sources, adjustments), tables, area, context)
            adjustment = replace(
                adjustment,
                shift_m=0.0 - fit.median_m,  # Plain negation could give -0.0.
                fitted_nodes=fit.nodes,
                fitted_spread_m=fit.spread_m,
            )
        adjustments[number] = replace(adjustment, blend_m=options.blend_m)
        sources[number] = layer.adjusted(change, adjustment.shift_m, points, datum)
        if options.blend_m:
            footprint = layer.unadjusted(layer.reach, datum)
            sources[number] = BlendedSource(
                sources[number], footprint, context.target, options.blend_m
            )
    steps = [step for layer in layers for step in getattr(layer.source, "edge_steps", ())]
    return Mosaic(context.target, sources, adjustments, tuple(steps))
