"""The report as HTML. Every value goes through `_cell` or `escape`, so users' text stays text."""

import base64
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from pipelines.build.gate.figures import FileAgreement, SourceAgreement
from pipelines.build.report.differences import DIFFERENCE_LEGEND
from pipelines.build.report.overview import CHANGE_LEGEND, Maps
from pipelines.build.summary import BuildSummary
from terrain_io.geo.grid import Grid
from terrain_io.support.findings import Finding
from terrain_io.support.wording import counted

_MAX_ROWS = 500
_MAX_ROWS_UNFOLDED = 8
_HEADLINES_SHOWN_ELSEWHERE = (
    "output",
    "changes",
    "REMOVED",
    "TO REMOVE",
    "warnings",
    "known",
    "report",
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem }
header { padding: .6rem 1rem; border-left: 6px solid #2e7d32; background: #edf7ee }
header.doubtful { border-color: #e08600; background: #fff6e5 }
header.bad { border-color: #b00020; background: #fdecee }
h1 { font-size: 1.4rem; margin: 0 } ul { margin: 0; padding-left: 1.2rem }
summary { font-weight: 600; margin: 1rem 0 .3rem; cursor: pointer } p + table { margin-top: 1rem }
i { display: inline-block; width: .9em; height: .9em; margin: 0 .3em -.1em .9em }
table { border-collapse: collapse } p { margin: .3rem 0; color: #555 }
td, th { padding: .2rem 1rem .2rem 0; border-bottom: 1px solid #ddd; text-align: left;
  vertical-align: top; overflow-wrap: anywhere }
td:first-child { min-width: 6rem } td.number { text-align: right; white-space: nowrap }
svg { width: 100%; max-height: 28rem; margin-top: 1rem; overflow: visible }
svg text { fill: #555 } svg line, svg circle { vector-effect: non-scaling-stroke }
svg line { stroke: #0003 } svg circle { fill: #fff6; stroke-width: 2 }
"""


def render_page(
    summary: BuildSummary, built_at: str, maps: Maps, differences: tuple[Grid, bytes] | None = None
) -> str:
    """Lead with the verdict and the map. Empty tables are left out, and long ones folded."""
    relief = _relief_map(summary, maps)
    changes = _changes_map(summary, maps.frame, maps.changes_png) if maps.changes_png else ""
    new = set(summary.new_findings)
    warnings = [each for each in summary.findings if each.is_warning]
    old_warnings = [each for each in warnings if each.severity == "warning" and each not in new]
    known = [each for each in summary.findings if each.is_known]
    suspects = [(s.path, s.line or "", s.message) for s in summary.suspects]
    body = [
        _header(summary, built_at),
        changes or relief,
        _table(
            [], (line for line in summary.headlines() if line[0] not in _HEADLINES_SHOWN_ELSEWHERE)
        ),
        _section("Bad sources left out", [], zip(summary.skipped_sources)),
        _findings_section("New warnings", (each for each in warnings if each in new)),
        _findings_section("Warnings", old_warnings),
        *_gate_sections(summary),
        *_agreement_sections(summary, differences),
        *_build_sections(summary),
        _section("Credits", [], zip(summary.credits)),
        _section("Suspect scaled lines", ["File", "Line", "Doubt"], suspects),
        _section("Stray files skipped", [], zip(summary.stray_files)),
        _findings_section("Known findings", known, is_folded=True),
        f"<details><summary>Map of the new heights</summary>{relief}</details>" if changes else "",
    ]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>Terrain build report</title><style>{_STYLE}</style>\n"
        + "\n".join(filter(None, body))
        + "</html>\n"
    )


def _header(summary: BuildSummary, built_at: str) -> str:
    broken = summary.hold_reasons or (summary.gate.broken if summary.gate else [])
    points = [*broken, *([f"Changes: {summary.changes}"] if summary.changes else [])]
    if summary.is_held:
        tone, title = "bad", "Held: nothing was published"
        points.append("Mend the sources, or publish it as it is with --accept")
    elif summary.skipped_sources:
        left_out = counted(len(summary.skipped_sources), "bad source")
        tone, title = "bad", f"Published without {left_out}"
    elif broken:
        tone, title = "doubtful", "Published with --accept, though a rule is broken"
    elif summary.warnings:
        tone, title = "doubtful", f"Published, with {counted(len(summary.warnings), 'warning')}"
    else:
        tone, title = "good", "Published"
    about = f"{Path(summary.output).name} ({summary.layout}, {summary.datum}), {built_at}"
    items = "".join(f"<li>{escape(point)}.</li>" for point in points)
    return (
        f"<p>Terrain build report: {escape(about)}</p>"
        f'<header class="{tone}"><h1>{title}</h1><ul>{items}</ul></header>'
    )


def _findings_section(title: str, findings: Iterable[Finding], *, is_folded: bool = False) -> str:
    return _section(title, [], ((each.code, each) for each in findings), is_folded=is_folded)


def _gate_sections(summary: BuildSummary) -> Iterator[str]:
    if changes := summary.changes:
        yield _section(
            "Changes by sheet, in nodes",
            ["Sheet", "Lost", "Gained", "Changed", "Recoded", "Mean (m)", "RMS (m)", "Most (m)"],
            map(astuple, sorted(changes.sheets, key=lambda s: (-s.lost, -s.largest_m))),
        )
        yield _section(
            "Largest changes, one a sheet",
            ["Sheet", "Place", "Was (m)", "Is (m)"],
            (
                (n.sheet, _place(n.lat, n.lon), round(n.old_m), round(n.new_m))
                for n in changes.worst
            ),
        )
    if summary.gate and (accuracy := summary.gate.checkpoints):
        yield _section(
            "Checkpoints by source",
            ["Source", "Points", "RMSE (m)", "Mean (m)", "Largest (m)"],
            (
                (_source_name(summary, s.source), s.count, s.rmse_m, s.mean_m, s.largest_m)
                for s in accuracy.by_source
            ),
        )
        yield _section(
            "Worst checkpoints",
            ["Name", "Place", "Surveyed (m)", "Error (m)"],
            ((p.name, _place(p.lat, p.lon), p.surveyed_m, p.error_m) for p in accuracy.worst),
        )


def _agreement_sections(
    summary: BuildSummary, differences: tuple[Grid, bytes] | None
) -> Iterator[str]:
    named = partial(_source_name, summary)

    def figures(each: SourceAgreement | FileAgreement) -> tuple[object, ...]:
        return each.nodes, each.median_m, each.spread_m, f"{each.ratio:.3f}" if each.ratio else ""

    header = ["Nodes", "Median (m)", "Spread (m)", "Ratio"]
    yield _section(
        "Each source less the ground under it",
        ["Source", "Over", *header],
        ((named(s.source), named(s.under_source), *figures(s)) for s in summary.agreement),
    )
    files = [file for source in summary.agreement for file in source.files]
    files.sort(key=lambda file: (file.finding is None, -abs(file.median_m)))
    if differences:
        warned = [file for file in files[:_MAX_ROWS] if file.finding]
        rings = [(f.lat, f.lon, "#000", f"{f.file}: {f.median_m:+,.0f} m") for f in warned]
        picture = _map("Map of the differences between sources", *differences, rings)
        note = ". Rings: the files that were warned of" if rings else ""
        yield f"{picture}<p>The upper source is{_legend(DIFFERENCE_LEGEND)}{note}.</p>"
    if len(files) > len(summary.agreement):
        yield _section(
            "Each file less the ground under it",
            ["File", "Over", *header, "Finding"],
            ((f.file, f.under_file, *figures(f), f.finding or "") for f in files),
        )


def _source_name(summary: BuildSummary, number: int) -> str:
    share = summary.sources[number - 1]
    return f"{number}. {share.path or share.kind}"


def _legend(colours: Iterable[tuple[str, str]]) -> str:
    return "".join(f'<i style="background:{colour}"></i>{label}' for label, colour in colours)


def _build_sections(summary: BuildSummary) -> Iterator[str]:
    nodes = max(summary.nodes, 1)
    yield _section(
        "Coverage by source",
        ["", "Kind", "Path", "Heights", "Share", "Surface codes"],
        (
            (number, s.kind, s.path, s.heights, f"{s.heights / nodes:.1%}", s.codes)
            for number, s in enumerate(summary.sources, 1)
        ),
    )
    yield _section(
        "Voids and clamped heights",
        ["File", "Heights", "Voids", "Clamped"],
        (
            (name, n["nodes"], n["voids"], n["clamped"])
            for name, n in summary.by_file.items()
            if n["voids"] or n["clamped"]
        ),
    )
    yield _section(
        "Worst seams",
        ["Step (m)", "Place", "Between", "and"],
        ((round(s.worst_m), _place(s.lat, s.lon), s.first, s.second) for s in summary.worst_seams),
    )
    written, removed = ("to write", "to remove") if summary.is_held else ("written", "removed")
    names = defaultdict(list)
    for name in summary.written:
        names[written, summary.reasons.get(name.split(".")[0], "")].append(name)
    for name in summary.removed:
        names[removed, "no source gives it a value now"].append(name)
    yield _section(
        "Files",
        ["Files", "Change", "Why"],
        ((" ".join(files), *why) for why, files in names.items()),
        is_folded=len(summary.written) > _MAX_ROWS_UNFOLDED,
    )


def _place(lat: float, lon: float) -> str:
    return f"{lat:.4f}, {lon:.4f}"


def _section(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, is_folded: bool = False
) -> str:
    if not (rows := list(rows)):
        return ""
    is_long = len(rows) > _MAX_ROWS_UNFOLDED
    opening = "<details>" if is_folded or is_long else "<details open>"
    count = f" ({len(rows):,})" if is_long else ""
    return f"{opening}<summary>{title}{count}</summary>{_table(header, rows)}</details>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rows = list(rows)
    head = "".join(f"<th>{title}</th>" for title in header)
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows[:_MAX_ROWS])
    left_out = len(rows) - _MAX_ROWS
    more = f"<p>The JSON report has {left_out:,} more.</p>" if left_out > 0 else ""
    return f"<table><tr>{head}</tr>{body}</table>{more}"


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f'<td class="number">{value:,}</td>'
    if isinstance(value, float):
        return f'<td class="number">{value:,.1f}</td>'
    return f"<td>{escape(str(value))}</td>"


def _relief_map(summary: BuildSummary, maps: Maps) -> str:
    rings = [(s.lat, s.lon, "#d81b60", f"seam of {s.worst_m:.0f} m") for s in summary.worst_seams]
    rings += [
        (s.lat, s.lon, "#ef6c00", str(s))
        for s in summary.suspects[:_MAX_ROWS]
        if s.lat is not None and s.lon is not None
    ]
    note = " Pink rings: the worst seams. Orange rings: suspect lines." if rings else ""
    picture = _map("Shaded map", maps.frame, maps.relief_png, rings)
    return f"{picture}<p>Uncoded ground at 0 m is drawn as sea.{note}</p>"


def _changes_map(summary: BuildSummary, frame: Grid, png: bytes) -> str:
    worst = summary.changes.worst if summary.changes else []
    rings = [(node.lat, node.lon, "#000", str(node)) for node in worst]
    legend = _legend(CHANGE_LEGEND)
    picture = _map("Map of the changes", frame, png, rings)
    return f"{picture}<p>Changed by{legend}{'. Rings: the largest changes' if rings else ''}.</p>"


def _map(label: str, frame: Grid, png: bytes, rings: list[tuple[float, float, str, str]]) -> str:
    """Wrap a picture in SVG with a graticule. A ring is a latitude, longitude, colour and title."""
    height, width = frame.shape
    em = max(width / 70, height / 35)  # This is the font's size, in the picture's pixels.
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    shapes = [f'<image width="{width}" height="{height}" href="{source}"/>', *_graticule(frame, em)]
    for lat, lon, colour, title in rings:
        x, y = np.add(frame.column_row(lon, lat), 0.5)
        ring = f'cx="{x:.1f}" cy="{y:.1f}" r="{em / 2.5:.1f}" stroke="{colour}"'
        shapes.append(f"<circle {ring}><title>{escape(title)}</title></circle>")
    box = f"{-4 * em:.1f} 0 {width + 5 * em:.1f} {height + 2 * em:.1f}"
    opening = f'<svg viewBox="{box}" font-size="{em:.1f}" role="img" aria-label="{label}">'
    return f"{opening}{''.join(shapes)}</svg>"


def _graticule(frame: Grid, em: float) -> Iterator[str]:
    west, north = frame.transform @ (0, 0)
    east, south = frame.transform @ (frame.columns, frame.rows)
    for lat in _ticks(south, north):
        y = (~frame.transform @ (west, lat))[1]
        yield f'<line x2="{frame.columns}" y1="{y:.1f}" y2="{y:.1f}"/>'
        yield f'<text x="{-em / 3:.1f}" y="{y + em / 3:.1f}" text-anchor="end">{lat:g}°</text>'
    for lon in _ticks(west, east):
        x, y = ~frame.transform @ (lon, south)
        label = f"{(lon + 180) % 360 - 180:g}°"
        yield f'<line y2="{y:.1f}" x1="{x:.1f}" x2="{x:.1f}"/>'
        yield f'<text x="{x:.1f}" y="{y + 1.2 * em:.1f}" text-anchor="middle">{label}</text>'


def _ticks(low: float, high: float) -> list[float]:
    """Choose round degrees between two limits, at most seven steps apart in all."""
    step = next(s for s in (0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 60) if (high - low) / s <= 7)
    return [round(n * step, 2) for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
