"""The unit of work: sample the sources, OUTDATA, REPLICATE, and stage one output file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.build.origins import OriginMap, encode_origins
from pipelines.build.plan import Part, Unit, relative_name
from pipelines.build.receipts import Receipt, Tally, origins_name, receipt_name
from pipelines.runtime.ledger import digest_bytes
from pipelines.runtime.publish import stage
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.store.commit import encode_data_file
from pipelines.store.outdata import join_runs, put_codes, put_heights, replicate
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.zones import zone_mask
from terrain_io.pagefile.words import empty_words, has_code, has_height
from terrain_io.support.arrays import Bools, Floats, Ints, Words
from terrain_io.support.errors import DataError

_OWN = np.s_[:-1, :-1]  # a block's last row and column belong to its neighbours


def compute_unit(staging: Path, unit: Unit) -> Receipt:
    """Compute and stage a file. Its receipt comes last, and so vouches for finished work."""
    sources = len(unit.source_numbers)
    tally = Tally(heights_by_source=[0] * sources, codes_by_source=[0] * sources)
    runs, origins, warnings = [], [], set()
    for part in unit.parts:
        block = _Block(unit, part)
        for place, source in part.sources:
            patch = source.sample(part.window)
            block.lay(
                patch, place, [relative_name(file, unit.recipe_folder) for file in source.files]
            )
            warnings.update(patch.findings)
        runs.append(replicate(part.window, block.finish(tally)))
        origins.append(block.origin_map())
    files, records = encode_data_file(unit.layout, unit.name, join_runs(runs))
    receipt = Receipt(
        key=unit.key,
        inputs=unit.inputs,
        records=records,
        digests={name: digest_bytes(data) for name, data in files.items()},
        tally=tally,
        findings=sorted(warnings),
    )
    files[origins_name(unit.name)] = encode_origins(origins)
    files[receipt_name(unit.name)] = receipt.encode()
    for name, data in files.items():
        stage(staging, name, data)
    return receipt


class _Block:
    """One part's nodes while the sources are laid over each other, the later on top."""

    def __init__(self, unit: Unit, part: Part) -> None:
        self._unit, self._window = unit, part.window
        self._in_zone = zone_mask(part.window, unit.datum)
        self._words = empty_words(part.window.shape)
        self._heights_m: Floats = np.full(part.window.shape, np.nan, np.float32)
        self._height_origins: Ints = np.full(part.window.shape, NO_ORIGIN, np.int32)
        self._code_origins: Ints | None = None
        self._files: list[str] = []
        self._spans: dict[int, range] = {}  # each source's share of `_files`

    def lay(self, patch: Patch, place: int, files: list[str]) -> None:
        first = len(self._files)
        self._files += files
        self._spans[place] = range(first, len(self._files))
        is_covered = self._in_zone & (patch.origins != NO_ORIGIN)
        origins = patch.origins + first if first else patch.origins
        if patch.heights_m is not None:
            is_known = self._in_zone & np.isfinite(patch.heights_m)
            # A void is credited to the file that has it, but never hides a height.
            is_credited = is_known | (is_covered & (self._height_origins == NO_ORIGIN))
            np.copyto(self._heights_m, patch.heights_m, where=is_known)
            np.copyto(self._height_origins, origins, where=is_credited)
        if patch.codes is not None:
            codes = patch.codes * self._in_zone
            put_codes(self._words, codes)
            if self._code_origins is None:
                self._code_origins = np.full(self._window.shape, NO_ORIGIN, np.int32)
            np.copyto(self._code_origins, origins, where=codes > 0)

    def finish(self, tally: Tally) -> Words:
        """Make the words, and count them into `tally`."""
        misfits = put_heights(self._words, self._heights_m, self._unit.rule)
        if misfits.any() and self._unit.rule.out_of_range == "error":
            raise self._out_of_range(misfits)
        own_m, is_known = self._heights_m[_OWN], has_height(self._words[_OWN])
        origins = self._height_origins[_OWN]
        tally.heights += int(np.count_nonzero(is_known))
        tally.codes += int(np.count_nonzero(has_code(self._words[_OWN])))
        tally.voids += int(np.count_nonzero((origins != NO_ORIGIN) & np.isnan(own_m)))
        is_low = own_m[misfits[_OWN]] < self._unit.rule.limits_m[0]
        tally.too_low += int(is_low.sum())
        tally.too_high += int((~is_low).sum())
        extremes = [float(extreme.reduce(own_m, axis=None)) for extreme in (np.fmin, np.fmax)]
        if not np.isnan(extremes[0]):
            tally.lowest_m = min(extremes[0], np.inf if tally.lowest_m is None else tally.lowest_m)
            tally.highest_m = max(
                extremes[1], -np.inf if tally.highest_m is None else tally.highest_m
            )
        for place, span in self._spans.items():
            tally.heights_by_source[place] += _count_in(span, origins, is_known)
            if self._code_origins is not None:
                tally.codes_by_source[place] += _count_in(span, self._code_origins[_OWN], True)
        return self._words

    def origin_map(self) -> OriginMap:
        owned = replace(self._window, x1=self._window.x1 - 1, y1=self._window.y1 - 1)
        codes = None if self._code_origins is None else self._code_origins[_OWN]
        return OriginMap(owned, self._files, self._height_origins[_OWN], codes)

    def _out_of_range(self, misfits: Bools) -> DataError:
        row, column = np.argwhere(misfits)[0]
        x_km, y_km = (
            (self._window.x0 + column) * SPACING_M / 1000,
            (self._window.y0 + row) * SPACING_M / 1000,
        )
        lowest_m, highest_m = self._unit.rule.limits_m
        return DataError(
            f"gives {self._heights_m[row, column]:.0f} m, outside the {lowest_m}..{highest_m} m"
            " that can be stored",
            'Set elevation_offset, or out_of_range = "clamp" or "nodata".',
            path=self._files[self._height_origins[row, column]],
            place=f"node {self._window.zone} {x_km:g} {y_km:g}",
            code="clamped",
        )


def _count_in(span: range, origins: Ints, is_counted: Bools | bool) -> int:
    return int(np.count_nonzero((origins >= span.start) & (origins < span.stop) & is_counted))
