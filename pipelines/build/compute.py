"""The unit of work: read the mosaic, OUTDATA, REPLICATE, and stage one output file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.build.corrections import trace_corrections
from pipelines.build.origins import OriginMap, encode_origins
from pipelines.build.plan import Unit, relative_name
from pipelines.build.receipts import Receipt, Tally, origins_name, receipt_name
from pipelines.mosaic.mosaic import MosaicWindow
from pipelines.mosaic.overlap import OverlapMeter
from pipelines.runtime.ledger import digest_bytes
from pipelines.runtime.publish import stage
from pipelines.sources.base import NO_ORIGIN
from pipelines.store.commit import encode_data_file
from pipelines.store.outdata import HeightRule, join_pages, replicate, words_of
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.words import has_height
from terrain_io.support.arrays import Bools, Ints, Words
from terrain_io.support.errors import DataError

_OWN = np.s_[:-1, :-1]  # a block's last row and column belong to its neighbours


def compute_unit(staging: Path, unit: Unit) -> Receipt:
    """Compute and stage a file. Its receipt comes last, and so vouches for finished work."""
    sources = len(unit.source_numbers)
    tally = Tally(heights_by_source=[0] * sources, codes_by_source=[0] * sources)
    runs, origins, warnings = [], [], set()
    for window, mosaic in unit.parts:
        meter = OverlapMeter.of_block(mosaic.target, window, unit.uncompared)
        laid = mosaic.read(window, meter)
        names = [relative_name(file, unit.recipe_folder) for file in laid.files]
        words, misfits = words_of(laid.heights_m, laid.codes, unit.rule)
        if misfits.any() and unit.rule.out_of_range == "error":
            raise _out_of_range(replace(laid, files=names), window, misfits, unit.rule)
        _count(tally, laid, words, misfits, unit.rule)
        runs.append(replicate(window, words))
        name_of = dict(zip(laid.files, names, strict=True))
        tally.overlaps += [
            vars(each) | {"file": name_of[each.file], "under_file": name_of[each.under_file]}
            for each in meter.overlaps
        ]
        origins.append(
            OriginMap(
                window=replace(window, x1=window.x1 - 1, y1=window.y1 - 1),
                files=names,
                heights=laid.height_origins[_OWN],
                codes=None if laid.code_origins is None else laid.code_origins[_OWN],
                spans=laid.spans,
                replaced=trace_corrections(laid, names, tally.corrections),
                differences=meter.maps,
            )
        )
        warnings.update(laid.findings)
    files, records = encode_data_file(unit.layout, unit.name, join_pages(runs))
    files[origins_name(unit.name)] = encode_origins(origins)
    receipt = Receipt(
        key=unit.key,
        inputs=unit.inputs,
        records=records,
        digests={name: digest_bytes(data) for name, data in files.items()},
        tally=tally,
        findings=sorted(warnings),
    )
    files[receipt_name(unit.name)] = receipt.encode()
    for name, data in files.items():
        stage(staging, name, data)
    return receipt


def _count(
    tally: Tally, laid: MosaicWindow, words: Words, misfits: Bools, rule: HeightRule
) -> None:
    """Count a block's own nodes into `tally`."""
    own_m, is_known = laid.heights_m[_OWN], has_height(words[_OWN])
    origins = laid.height_origins[_OWN]
    tally.heights += int(np.count_nonzero(is_known))
    tally.codes += int(np.count_nonzero(laid.codes[_OWN]))
    tally.voids += int(np.count_nonzero((origins != NO_ORIGIN) & np.isnan(own_m)))
    if misfits.any():
        is_low = own_m[misfits[_OWN]] < rule.limits_m[0]
        tally.too_low += int(is_low.sum())
        tally.too_high += int((~is_low).sum())
    lowest_m, highest_m = (float(each.reduce(own_m, axis=None)) for each in (np.fmin, np.fmax))
    if not np.isnan(lowest_m):
        tally.lowest_m = min(lowest_m, np.inf if tally.lowest_m is None else tally.lowest_m)
        tally.highest_m = max(highest_m, -np.inf if tally.highest_m is None else tally.highest_m)
    for place, span in laid.spans.items():
        tally.heights_by_source[place] += _count_in(span, origins, is_known)
        if laid.code_origins is not None:
            tally.codes_by_source[place] += _count_in(span, laid.code_origins[_OWN], True)


def _out_of_range(
    laid: MosaicWindow, window: Window, misfits: Bools, rule: HeightRule
) -> DataError:
    row, column = np.argwhere(misfits)[0]
    x_km, y_km = window.eastings_m[column] / 1000, window.northings_m[row] / 1000
    lowest_m, highest_m = rule.limits_m
    return DataError(
        f"gives {laid.heights_m[row, column]:.0f} m, outside the {lowest_m}..{highest_m} m"
        " that can be stored",
        'Set elevation_offset, or out_of_range = "clamp" or "nodata".',
        path=laid.files[laid.height_origins[row, column]],
        place=f"node {window.zone} {x_km:g} {y_km:g}",
        code="clamped",
    )


def _count_in(span: range, origins: Ints, is_counted: Bools | bool) -> int:
    return int(np.count_nonzero((origins >= span.start) & (origins < span.stop) & is_counted))
