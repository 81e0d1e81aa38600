"""Computing one output file: read the mosaic, run OUTDATA and REPLICATE, and stage the result."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.build.corrections import trace_corrections
from pipelines.build.origins import OriginMap, encode_origins
from pipelines.build.plan import Unit
from pipelines.build.receipts import Receipt, Tally, origins_name, receipt_name
from pipelines.mosaic.mosaic import MosaicWindow
from pipelines.mosaic.overlap import OverlapMeter
from pipelines.runtime.ledger import digest_bytes
from pipelines.runtime.publish import stage
from pipelines.runtime.remote import relative_name
from pipelines.sources.base import NO_ORIGIN
from pipelines.store.commit import encode_data_file
from pipelines.store.outdata import HeightRule, join_pages, replicate, words_of
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.words import has_height
from terrain_io.support.arrays import Bools, Ints, Words
from terrain_io.support.errors import DataError

_OWN = np.s_[:-1, :-1]  # A block owns all its nodes but the last row and column.


def compute_unit(staging: Path, unit: Unit) -> Receipt:
    """Compute and stage a file. Its receipt is written last, and so proves that it is whole."""
    source_count = len(unit.source_numbers)
    tally = Tally(heights_by_source=[0] * source_count, codes_by_source=[0] * source_count)
    pages, origin_maps, findings = [], [], set()
    for window, mosaic in unit.parts:
        meter = OverlapMeter.of_block(mosaic.target, window, unit.uncompared)
        block = mosaic.read(window, meter)
        names = [relative_name(file, unit.recipe_folder) for file in block.files]
        words, is_out_of_range = words_of(block.heights_m, block.codes, unit.rule)
        if is_out_of_range.any() and unit.rule.out_of_range == "error":
            raise _out_of_range_error(
                replace(block, files=names), window, is_out_of_range, unit.rule
            )
        _add_to_tally(tally, block, words, is_out_of_range, unit.rule)
        pages.append(replicate(window, words))
        name_of = dict(zip(block.files, names, strict=True))
        tally.overlaps += [
            vars(each) | {"file": name_of[each.file], "under_file": name_of[each.under_file]}
            for each in meter.overlaps
        ]
        origin_maps.append(
            OriginMap(
                window=replace(window, x1=window.x1 - 1, y1=window.y1 - 1),
                files=names,
                heights=block.height_origins[_OWN],
                codes=None if block.code_origins is None else block.code_origins[_OWN],
                spans=block.spans,
                replaced=trace_corrections(block, names, tally.corrections),
                differences=meter.maps,
            )
        )
        findings.update(block.findings)
    files, records = encode_data_file(unit.layout, unit.name, join_pages(pages))
    files[origins_name(unit.name)] = encode_origins(origin_maps)
    receipt = Receipt(
        key=unit.key,
        inputs=unit.inputs,
        records=records,
        digests={name: digest_bytes(data) for name, data in files.items()},
        tally=tally,
        findings=sorted(findings),
    )
    files[receipt_name(unit.name)] = receipt.encode()
    for name, data in files.items():
        stage(staging, name, data)
    return receipt


def _add_to_tally(
    tally: Tally, block: MosaicWindow, words: Words, is_out_of_range: Bools, rule: HeightRule
) -> None:
    """Count the nodes that a block owns."""
    own_m, is_known = block.heights_m[_OWN], has_height(words[_OWN])
    origins = block.height_origins[_OWN]
    tally.heights += int(np.count_nonzero(is_known))
    tally.codes += int(np.count_nonzero(block.codes[_OWN]))
    tally.voids += int(np.count_nonzero((origins != NO_ORIGIN) & np.isnan(own_m)))
    if is_out_of_range.any():
        is_low = own_m[is_out_of_range[_OWN]] < rule.limits_m[0]
        tally.too_low += int(is_low.sum())
        tally.too_high += int((~is_low).sum())
    lowest_m = float(np.fmin.reduce(own_m, axis=None))
    highest_m = float(np.fmax.reduce(own_m, axis=None))
    if not np.isnan(lowest_m):
        tally.lowest_m = min(lowest_m, np.inf if tally.lowest_m is None else tally.lowest_m)
        tally.highest_m = max(highest_m, -np.inf if tally.highest_m is None else tally.highest_m)
    for place, span in block.spans.items():
        tally.heights_by_source[place] += _count_from(span, origins, is_known)
        if block.code_origins is not None:
            tally.codes_by_source[place] += _count_from(span, block.code_origins[_OWN], True)


def _out_of_range_error(
    block: MosaicWindow, window: Window, is_out_of_range: Bools, rule: HeightRule
) -> DataError:
    row, column = np.argwhere(is_out_of_range)[0]
    x_km, y_km = window.eastings_m[column] / 1000, window.northings_m[row] / 1000
    lowest_m, highest_m = rule.limits_m
    return DataError(
        f"gives {block.heights_m[row, column]:.0f} m, outside the {lowest_m}..{highest_m} m"
        " that can be stored",
        'Set elevation_offset, or out_of_range = "clamp" or "nodata".',
        path=block.files[block.height_origins[row, column]],
        place=f"node {window.zone} {x_km:g} {y_km:g}",
        code="clamped",
    )


def _count_from(span: range, origins: Ints, is_counted: Bools | bool) -> int:
    """Count the marked nodes that came from one source, whose files are those of `span`."""
    return int(np.count_nonzero((origins >= span.start) & (origins < span.stop) & is_counted))
