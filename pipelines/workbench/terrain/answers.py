"""Run one of the page's tools, and package its result for the page."""

import io
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import BinaryIO, Literal, TypeAlias

import numpy as np

from pipelines.analysis import haat, horizon, profile, viewshed
from pipelines.analysis.average_terrain import Averaging
from pipelines.analysis.google_earth import encode_result_kmz
from pipelines.analysis.profiles import DEFAULT_STEP_M, Profile, coverage_warnings, profile_many
from pipelines.analysis.radio_files import encode_radio, radio_warnings
from pipelines.analysis.viewsheds import Viewshed, visibility_image
from pipelines.views import (
    Area,
    Picture,
    draw_oblique,
    draw_perspective,
    plot_haat,
    plot_horizon,
    plot_profile,
)
from pipelines.workbench.encoding import bytes_written_by, encode_png
from pipelines.workbench.terrain.question import Question
from pipelines.workbench.terrain.tiles import image_pixels
from terrain_io.exchange.radio import MIN_SG3_POINTS
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.geodesics import destination
from terrain_io.geo.places import parse_place
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, TerrainError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.terrain import Terrain

Tool: TypeAlias = Literal["profile", "viewshed", "horizon", "haat", "perspective", "oblique"]
Files: TypeAlias = dict[str, Callable[[], bytes]]

_MIN_PROFILE_STEP_M = 10
_MAX_TRACK_POINTS = 720
_SECTOR_ARC_POINTS = 60
_OVERLAY_PIXELS_PER_CELL = 4
_OVERLAY_SIDE_LIMITS_PX = 512, 1400
# A cached answer may be downloaded by two threads, but only one at a time may save a figure.
_MATPLOTLIB_LOCK = threading.Lock()


@dataclass(frozen=True)
class Answer:
    """The result of a tool.

    Attributes
    ----------
    files : dict
        A function for each file name, which makes the content when the file is asked for.
    facts : sequence of (str, str)
        A label and a text for each line of the summary.
    findings : sequence of Finding
        The warnings about the result.
    picture : str or None
        The name of the file to show beside the map.
    track : list of [lat, lon]
        A line to draw on the map.
    overlay : Bounds or None
        Where to lay the file overlay.png on the map.
    file_findings : dict
        A function for some of the file names, which lists what that file leaves out or assumes.
    """

    files: Files
    facts: Sequence[tuple[str, str]] = ()
    findings: Sequence[Finding] = ()
    picture: str | None = None
    track: list[list[float]] = field(default_factory=list)
    overlay: Bounds | None = None
    file_findings: Mapping[str, Callable[[], list[Finding]]] = field(default_factory=dict)


def answer(terrain: Terrain, tool: Tool, question: Question) -> Answer:
    """Run a tool on a terrain, with the values from the page's form."""
    return _TOOLS[tool](terrain, question)


@contextmanager
def _page_remedy(
    kind: type[TerrainError], remedy: str, field_name: str | None = None
) -> Iterator[None]:
    """Replace an error's remedy, which may name a command's option, by one for the page."""
    try:
        yield
    except kind as error:
        error.remedy, error.place = remedy, field_name
        raise


def _profile(terrain: Terrain, question: Question) -> Answer:
    step_m = min(DEFAULT_STEP_M, max(terrain.spacing_m, _MIN_PROFILE_STEP_M))
    result = profile(
        terrain,
        question.at,
        question.to,
        step_m=step_m,
        tx_height_m=question.height,
        rx_height_m=question.target_height,
        k=question.k,
        frequency_mhz=question.frequency,
        tx_site_elevation_m=question.site_elevation,
        rx_site_elevation_m=question.target_elevation,
        clutter=question.clutter,
    )
    files = _chart_files("profile", lambda file, form: plot_profile(result, file, form=form))
    files["profile.csv"] = lambda: result.listing().to_csv().encode()
    (for_sg3,) = profile_many(terrain, [result.path], step_m=step_m, min_steps=MIN_SG3_POINTS - 1)
    radio = {"profile.pfl": (result, "pfl"), "profile-sg3.csv": (for_sg3, "sg3")}
    files |= {name: partial(_radio_file, *each) for name, each in radio.items()}
    files["profile.kmz"] = partial(encode_result_kmz, result)
    return Answer(
        files=files,
        facts=result.headlines(),
        findings=[*coverage_warnings(result, terrain), *result.findings],
        picture="profile.png",
        track=_track(result.lat, result.lon),
        file_findings={name: partial(_radio_findings, *each) for name, each in radio.items()},
    )


def _radio_file(result: Profile, form: str) -> bytes:
    with _page_remedy(DataError, "Move a pin to avoid the gap, or download profile.csv."):
        return encode_radio(result, form).encode()


def _radio_findings(result: Profile, form: str) -> list[Finding]:
    """List a radio file's warnings, pointing the one about a missing frequency at its field."""
    findings = []
    for finding in radio_warnings([result], form):
        if (form, finding.code) == ("sg3", "radio-format"):
            remedy = "Fill it in, and download the file again."
            finding = replace(finding, place="frequency", remedy=remedy)
        findings.append(finding)
    return findings


def _horizon(terrain: Terrain, question: Question) -> Answer:
    site = parse_place(question.at, terrain)
    with _page_remedy(UsageError, "Shorten it.", field_name="range_km"):
        result = horizon(
            terrain,
            site,
            height_m=question.height,
            k=question.k,
            range_km=question.range_km,
            site_elevation_m=question.site_elevation,
            clutter=question.clutter,
        )
    files = _chart_files("horizon", lambda file, form: plot_horizon(result, file, form=form))
    files["horizon.csv"] = lambda: result.listing().to_csv().encode()
    ring = np.append(np.arange(result.azimuth_deg.size), 0)
    distance_m = np.nan_to_num(result.distance_km[ring]) * 1000
    skyline = destination(result.site.lat, result.site.lon, result.azimuth_deg[ring], distance_m)
    return Answer(
        files, result.headlines(), result.findings, picture="horizon.png", track=_track(*skyline)
    )


def _haat(terrain: Terrain, question: Question) -> Answer:
    site, averaging = parse_place(question.at, terrain), Averaging(radials=question.radials)
    result = haat(
        terrain,
        site,
        height_m=question.height,
        site_elevation_m=question.site_elevation,
        averaging=averaging,
    )
    files = _chart_files("haat", lambda file, form: plot_haat(result, file, form=form))
    files["haat.csv"] = lambda: result.listing().to_csv().encode()
    drawn_deg = result.azimuth_deg[:: math.ceil(3 * averaging.radials / _MAX_TRACK_POINTS), None]
    out_and_back_m = np.array([0, averaging.range_km * 1000, 0])
    lat, lon = destination(site.lat, site.lon, drawn_deg, out_and_back_m)
    *details, ehaat = result.headlines()
    track = _track(lat.ravel(), lon.ravel())
    return Answer(files, [ehaat, *details], result.findings, picture="haat.png", track=track)


def _viewshed(terrain: Terrain, question: Question) -> Answer:
    site = parse_place(question.at, terrain)
    with _page_remedy(UsageError, "Shorten it.", field_name="range_km"):
        result = viewshed(
            terrain,
            site,
            height_m=question.height,
            target_height_m=question.target_height,
            range_km=question.range_km,
            k=question.k,
            site_elevation_m=question.site_elevation,
            clutter=question.clutter,
        )
    bounds = Bounds.around(site.lat, site.lon, question.range_km * 1000)
    files: Files = {
        "viewshed.tif": partial(bytes_written_by, result.write, ".tif"),
        "least-height.tif": partial(bytes_written_by, result.write_least_height, ".tif"),
        "viewshed.kmz": partial(encode_result_kmz, result),
        "overlay.png": partial(_viewshed_overlay, result, bounds),
    }
    areas = [
        (name.removesuffix("_km2"), f"{km2:,.1f} km²") for name, km2 in result.summary().items()
    ]
    return Answer(
        files, [("site", str(site)), *result.remarks, *areas], result.findings, overlay=bounds
    )


def _perspective(terrain: Terrain, question: Question) -> Answer:
    site = parse_place(question.at, terrain)
    picture = draw_perspective(
        terrain,
        site,
        height_m=question.height,
        azimuth_deg=question.azimuth,
        field_deg=question.field_of_view,
        range_km=question.range_km,
        k=question.k,
    )
    # The sector's outline starts and ends at the viewpoint.
    reach_m = np.pad(np.full(_SECTOR_ARC_POINTS, question.range_km * 1000), 1)
    azimuths_deg = question.azimuth + np.linspace(-0.5, 0.5, reach_m.size) * question.field_of_view
    sector = destination(site.lat, site.lon, azimuths_deg, reach_m)
    return _picture_answer("perspective", picture, _track(*sector))


def _oblique(terrain: Terrain, question: Question) -> Answer:
    area = Area(centre=question.at, size_km=question.size_km)
    picture = draw_oblique(
        terrain, area, azimuth_deg=question.azimuth, elevation_deg=question.elevation
    )
    grid = area.grid(terrain)
    corners = grid.eastings_m[[0, -1, -1, 0, 0]], grid.northings_m[[0, 0, -1, -1, 0]]
    return _picture_answer("oblique", picture, _track(*grid.to_latlon(*corners)))


def _picture_answer(name: str, picture: Picture, track: list[list[float]]) -> Answer:
    files = _chart_files(name, lambda file, form: picture.save(file, format=form))
    return Answer(files, findings=picture.findings, picture=f"{name}.png", track=track)


def _chart_files(name: str, draw: Callable[[BinaryIO, str], None]) -> Files:
    """Offer a chart as PNG, SVG and PDF."""

    def encode(form: str) -> bytes:
        file = io.BytesIO()
        with _MATPLOTLIB_LOCK:
            draw(file, form)
        return file.getvalue()

    return {f"{name}.{form}": partial(encode, form) for form in ("png", "svg", "pdf")}


def _track(lat: Floats, lon: Floats) -> list[list[float]]:
    """Thin a line for the map, and keep it continuous across the antimeridian."""
    indexes = np.linspace(0, len(lat) - 1, min(len(lat), _MAX_TRACK_POINTS)).round().astype(int)
    points = np.column_stack([lat[indexes], np.unwrap(lon[indexes], period=360)])
    return list(points.round(6).tolist())


def _viewshed_overlay(result: Viewshed, bounds: Bounds) -> bytes:
    wanted_px = _OVERLAY_PIXELS_PER_CELL * max(result.grid.shape)
    side_px = int(np.clip(wanted_px, *_OVERLAY_SIDE_LIMITS_PX))
    rows, columns = result.grid.row_column(*image_pixels(bounds, side_px))
    return encode_png(visibility_image(result.visibility, rows, columns, alpha=255))


_TOOLS: Mapping[Tool, Callable[[Terrain, Question], Answer]] = {
    "profile": _profile,
    "viewshed": _viewshed,
    "horizon": _horizon,
    "haat": _haat,
    "perspective": _perspective,
    "oblique": _oblique,
}
