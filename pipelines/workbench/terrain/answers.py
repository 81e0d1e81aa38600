"""The answer to a click or two: facts, a mark for the map, and files to show or to download."""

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
from pipelines.analysis.viewsheds import COLOURS, Viewshed, Visibility
from pipelines.views import Area, Picture, draw_oblique, draw_perspective
from pipelines.views.haat_plot import plot_haat
from pipelines.views.plots import plot_horizon, plot_profile
from pipelines.workbench.files import png_of, written_by
from pipelines.workbench.terrain.question import Question
from pipelines.workbench.terrain.tiles import image_pixels
from terrain_io.exchange.radio import MIN_SG3_POINTS
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.geodesics import travel
from terrain_io.geo.places import parse_place
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, TerrainError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.terrain import Terrain

Tool: TypeAlias = Literal["profile", "viewshed", "horizon", "haat", "perspective", "oblique"]
Files: TypeAlias = dict[str, Callable[[], bytes]]  # by the name to save each under

_MOST_TRACK_POINTS = 720
_OVERLAY_SIDES_PX = 512, 1400
_DRAWING = threading.Lock()  # a matplotlib figure is saved by one thread at a time


@dataclass(frozen=True)
class Answer:
    files: Files
    facts: Sequence[tuple[str, str]] = ()
    findings: Sequence[Finding] = ()
    picture: str | None = None  # the file to show beside the map
    track: list[list[float]] = field(default_factory=list)  # (lat, lon), to draw on the map
    overlay: Bounds | None = None  # of the file overlay.png, to lay on the map
    # What a file lacks or assumes is worked out, and said, only when that file is asked for.
    file_findings: Mapping[str, Callable[[], list[Finding]]] = field(default_factory=dict)


def answer(terrain: Terrain, tool: Tool, question: Question) -> Answer:
    return _TOOLS[tool](terrain, question)


@contextmanager
def _offering(kind: type[TerrainError], remedy: str, box: str | None = None) -> Iterator[None]:
    """Give an error a remedy that the page can follow, in place of the command's options."""
    try:
        yield
    except kind as error:
        error.remedy, error.place = remedy, box
        raise


def _profile(terrain: Terrain, asked: Question) -> Answer:
    step_m = min(DEFAULT_STEP_M, max(terrain.spacing_m, 10))
    found = profile(
        terrain,
        asked.at,
        asked.to,
        step_m=step_m,
        tx_height_m=asked.height,
        rx_height_m=asked.target_height,
        k=asked.k,
        frequency_mhz=asked.frequency,
        tx_site_elevation_m=asked.site_elevation,
        rx_site_elevation_m=asked.target_elevation,
        clutter=asked.clutter,
    )
    files = _charts("profile", lambda file, form: plot_profile(found, file, form=form))
    files["profile.csv"] = lambda: found.listing().to_csv().encode()
    (for_sg3,) = profile_many(terrain, [found.path], step_m=step_m, min_steps=MIN_SG3_POINTS - 1)
    radio = {"profile.pfl": (found, "pfl"), "profile-sg3.csv": (for_sg3, "sg3")}
    files |= {name: partial(_radio_file, *each) for name, each in radio.items()}
    files["profile.kmz"] = partial(encode_result_kmz, found)
    return Answer(
        files=files,
        facts=found.headlines(),
        findings=[*coverage_warnings(found, terrain), *found.findings],
        picture="profile.png",
        track=_track(found.lat, found.lon),
        file_findings={name: partial(_radio_findings, *each) for name, each in radio.items()},
    )


def _radio_file(found: Profile, form: str) -> bytes:
    with _offering(DataError, "Move a pin to avoid the gap, or download profile.csv."):
        return encode_radio(found, form).encode()


def _radio_findings(found: Profile, form: str) -> list[Finding]:
    return [
        replace(each, place="frequency", remedy="Fill it in, and download the file again.")
        if (form, each.code) == ("sg3", "radio-format")
        else each
        for each in radio_warnings([found], form)
    ]


def _horizon(terrain: Terrain, asked: Question) -> Answer:
    site = parse_place(asked.at, terrain)
    with _offering(UsageError, "Shorten it.", box="range_km"):
        found = horizon(
            terrain,
            site,
            height_m=asked.height,
            k=asked.k,
            range_km=asked.range_km,
            site_elevation_m=asked.site_elevation,
            clutter=asked.clutter,
        )
    files = _charts("horizon", lambda file, form: plot_horizon(found, file, form=form))
    files["horizon.csv"] = lambda: found.listing().to_csv().encode()
    ring = np.append(np.arange(found.azimuth_deg.size), 0)
    distance_m = np.nan_to_num(found.distance_km[ring]) * 1000
    skyline = travel(found.site.lat, found.site.lon, found.azimuth_deg[ring], distance_m)
    return Answer(files, found.headlines(), found.findings, "horizon.png", _track(*skyline))


def _haat(terrain: Terrain, asked: Question) -> Answer:
    site, averaging = parse_place(asked.at, terrain), Averaging(radials=asked.radials)
    found = haat(
        terrain,
        site,
        height_m=asked.height,
        site_elevation_m=asked.site_elevation,
        averaging=averaging,
    )
    files = _charts("haat", lambda file, form: plot_haat(found, file, form=form))
    files["haat.csv"] = lambda: found.listing().to_csv().encode()
    shown_deg = found.azimuth_deg[:: math.ceil(3 * averaging.radials / _MOST_TRACK_POINTS), None]
    out_and_back_m = np.array([0, averaging.range_km * 1000, 0])
    lat, lon = travel(site.lat, site.lon, shown_deg, out_and_back_m)
    *inputs, result = found.headlines()
    track = _track(lat.ravel(), lon.ravel())
    return Answer(files, [result, *inputs], found.findings, "haat.png", track)


def _viewshed(terrain: Terrain, asked: Question) -> Answer:
    site = parse_place(asked.at, terrain)
    with _offering(UsageError, "Shorten it.", box="range_km"):
        found = viewshed(
            terrain,
            site,
            height_m=asked.height,
            target_height_m=asked.target_height,
            range_km=asked.range_km,
            k=asked.k,
            site_elevation_m=asked.site_elevation,
            clutter=asked.clutter,
        )
    bounds = Bounds.around(site.lat, site.lon, asked.range_km * 1000)
    files: Files = {
        "viewshed.tif": partial(written_by, found.write, ".tif"),
        "least-height.tif": partial(written_by, found.write_least_height, ".tif"),
        "viewshed.kmz": partial(encode_result_kmz, found),
        "overlay.png": partial(_overlay, found, bounds),
    }
    areas = [
        (name.removesuffix("_km2"), f"{km2:,.1f} km²") for name, km2 in found.summary().items()
    ]
    return Answer(
        files, [("site", str(site)), *found.remarks, *areas], found.findings, overlay=bounds
    )


def _perspective(terrain: Terrain, asked: Question) -> Answer:
    site = parse_place(asked.at, terrain)
    picture = draw_perspective(
        terrain,
        site,
        height_m=asked.height,
        azimuth_deg=asked.azimuth,
        field_deg=asked.field_of_view,
        range_km=asked.range_km,
        k=asked.k,
    )
    azimuths_deg = asked.azimuth + np.linspace(-0.5, 0.5, 62) * asked.field_of_view
    reach_m = np.pad(np.full(60, asked.range_km * 1000), 1)
    sector = travel(site.lat, site.lon, azimuths_deg, reach_m)
    return _view("perspective", picture, _track(*sector))


def _oblique(terrain: Terrain, asked: Question) -> Answer:
    area = Area(centre=asked.at, size_km=asked.size_km)
    picture = draw_oblique(terrain, area, azimuth_deg=asked.azimuth, elevation_deg=asked.elevation)
    grid = area.grid(terrain)
    corners = grid.eastings_m[[0, -1, -1, 0, 0]], grid.northings_m[[0, 0, -1, -1, 0]]
    return _view("oblique", picture, _track(*grid.to_latlon(*corners)))


def _view(name: str, picture: Picture, track: list[list[float]]) -> Answer:
    files = _charts(name, lambda file, form: picture.save(file, format=form))
    return Answer(files, (), picture.findings, f"{name}.png", track)


def _charts(name: str, draw: Callable[[BinaryIO, str], None]) -> Files:
    def encode(form: str) -> bytes:
        file = io.BytesIO()
        with _DRAWING:
            draw(file, form)
        return file.getvalue()

    return {f"{name}.{form}": partial(encode, form) for form in ("png", "svg", "pdf")}


def _track(lat: Floats, lon: Floats) -> list[list[float]]:
    kept = np.linspace(0, len(lat) - 1, min(len(lat), _MOST_TRACK_POINTS)).round().astype(int)
    points = np.column_stack([lat[kept], np.unwrap(lon[kept], period=360)])
    return list(points.round(6).tolist())


def _overlay(found: Viewshed, bounds: Bounds) -> bytes:
    side_px = int(np.clip(4 * max(found.grid.shape), *_OVERLAY_SIDES_PX))
    classes = np.pad(found.visibility, 1, constant_values=Visibility.OUT_OF_RANGE)
    rows, columns = (
        np.nan_to_num(np.rint(posts) + 1).clip(0, size - 1).astype(int)
        for posts, size in zip(
            found.grid.row_column(*image_pixels(bounds, side_px)), classes.shape, strict=True
        )
    )
    palette = np.zeros((256, 4), np.uint8)
    for kind, colour in COLOURS.items():
        palette[kind] = *colour, 255
    return png_of(palette[classes[rows, columns]])


_TOOLS: Mapping[Tool, Callable[[Terrain, Question], Answer]] = {
    "profile": _profile,
    "viewshed": _viewshed,
    "horizon": _horizon,
    "haat": _haat,
    "perspective": _perspective,
    "oblique": _oblique,
}
