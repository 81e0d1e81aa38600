"""The report as HTML. Every value goes through `_cell` or `escape`, so users' text stays text."""

import base64
import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np

from pipelines.build.summary import BuildSummary
from terrain_io.geo.grid import Grid

_MAX_ROWS = 500
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .4rem } h2.bad { color: #b00020 }
table { border-collapse: collapse } p { margin: .3rem 0; color: #555 }
td, th { padding: .2rem 1rem .2rem 0; border-bottom: 1px solid #ddd; text-align: left;
  vertical-align: top; overflow-wrap: anywhere }
td:first-child { min-width: 6rem } td.number { text-align: right; white-space: nowrap }
svg { width: 100%; max-height: 75vh; margin-top: 1.5rem; overflow: visible }
svg text { fill: #555 } svg line, svg circle { vector-effect: non-scaling-stroke }
svg line { stroke: #0003 } svg circle { fill: #fff6; stroke-width: 2 }
"""


def render_page(summary: BuildSummary, built_at: str, frame: Grid, png: bytes) -> str:
    changes = [
        *(
            (name, "written", summary.reasons.get(name.split(".")[0], ""))
            for name in summary.written
        ),
        *((name, "removed", "no source gives it a value now") for name in summary.removed),
    ]
    sources = [
        (
            number,
            share.kind,
            share.path,
            share.heights,
            f"{share.heights / max(summary.nodes, 1):.1%}",
            share.codes,
        )
        for number, share in enumerate(summary.sources, 1)
    ]
    flawed = [
        (name, n["nodes"], n["voids"], n["clamped"])
        for name, n in summary.by_file.items()
        if n["voids"] or n["clamped"]
    ]
    seams = [
        (round(s.worst_m), f"{s.lat:.4f}, {s.lon:.4f}", s.first, s.second)
        for s in summary.worst_seams
    ]
    suspects = [(s.path, s.line or "", s.message) for s in summary.suspects]
    other_warnings = summary.warnings[: len(summary.warnings) - len(summary.suspects)]
    skipped = _table(["Problem"], zip(summary.skipped_sources))
    body = [
        f"<h1>Terrain build report</h1><p>{escape(built_at)}</p>",
        f'<h2 class="bad">Bad sources left out</h2>{skipped}' if summary.skipped_sources else "",
        _table([], summary.headlines()),
        _map(summary, frame, png),
        _section(
            "Coverage by source", ["", "Kind", "Path", "Heights", "Share", "Surface codes"], sources
        ),
        _section("Voids and clamped heights", ["File", "Heights", "Voids", "Clamped"], flawed),
        _section("Worst seams", ["Step (m)", "Place", "Between", "and"], seams),
        _section("Suspect scaled lines", ["File", "Line", "Doubt"], suspects),
        _section("Warnings", [], zip(other_warnings)),
        _section("Changed since the last build", ["File", "Change", "Why"], changes),
        _section("Stray files skipped", [], zip(summary.stray_files)),
    ]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>Terrain build report</title><style>{_STYLE}</style>\n"
        + "\n".join(body)
        + "</html>\n"
    )


def _section(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return f"<h2>{title}</h2>{_table(header, rows)}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rows = list(rows)
    if not rows:
        return "<p>None.</p>"
    head = "".join(f"<th>{title}</th>" for title in header)
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows[:_MAX_ROWS])
    left_out = len(rows) - _MAX_ROWS
    more = f"<p>The JSON report has {left_out:,} more.</p>" if left_out > 0 else ""
    return f"<table><tr>{head}</tr>{body}</table>{more}"


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f'<td class="number">{value:,}</td>'
    return f"<td>{escape(str(value))}</td>"


def _map(summary: BuildSummary, frame: Grid, png: bytes) -> str:
    height, width = frame.shape
    em = max(width / 70, height / 45)
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    rings = [(s.lat, s.lon, "#d81b60", f"seam of {s.worst_m:.0f} m") for s in summary.worst_seams]
    rings += [
        (s.lat, s.lon, "#ef6c00", str(s))
        for s in summary.suspects[:_MAX_ROWS]
        if s.lat is not None and s.lon is not None
    ]
    shapes = [f'<image width="{width}" height="{height}" href="{source}"/>', *_graticule(frame, em)]
    for lat, lon, colour, title in rings:
        x, y = np.add(frame.column_row(lon, lat), 0.5)
        ring = f'cx="{x:.1f}" cy="{y:.1f}" r="{em / 2.5:.1f}" stroke="{colour}"'
        shapes.append(f"<circle {ring}><title>{escape(title)}</title></circle>")
    box = f"{-4 * em:.1f} 0 {width + 5 * em:.1f} {height + 2 * em:.1f}"
    opening = f'<svg viewBox="{box}" font-size="{em:.1f}" role="img" aria-label="Shaded map">'
    key = " Pink rings: the worst seams. Orange rings: suspect lines." if rings else ""
    return f"{opening}{''.join(shapes)}</svg><p>Uncoded ground at 0 m is drawn as sea.{key}</p>"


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
    step = next(s for s in (0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 60) if (high - low) / s <= 7)
    return [round(n * step, 2) for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
