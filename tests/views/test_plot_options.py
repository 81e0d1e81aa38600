"""A profile's scales, chosen contours, and overlays."""

import json

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import same_color

from pipelines.analysis import profile
from pipelines.views import draw_contours, draw_map, plot_profile, profile_plot
from pipelines.views.contour_lines import CHOSEN_COLOUR, parse_levels
from pipelines.views.scene import describe_length
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, analytic, away
from tests.findings import codes


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    path = tmp_path_factory.mktemp("cone") / "cone.tif"
    return analytic(path, lambda x, y: 1000 - np.hypot(x, y) / 50, 500, 50)


@pytest.fixture
def plotted(cone, monkeypatch):
    def plot(**options):
        figures = []
        monkeypatch.setattr(profile_plot, "save_chart", lambda figure, *_: figures.append(figure))
        plot_profile(profile(cone, away(270, 20_000), away(90, 20_000)), "p.png", **options)
        figures[0].draw_without_rendering()
        return figures[0].axes[0]

    return plot


def test_a_profile_is_printed_at_its_scale_and_limits(plotted):
    axes = plotted(limits_m=(400, 1200), scale=100_000, exaggeration=5)
    start, end = axes.transData.transform([(0, 400), (10, 900)])
    assert (end - start) / axes.figure.dpi * 2.54 == pytest.approx([10, 2.5])
    assert axes.get_ylim() == (400, 1200) and axes.figure.bbox.contains(*axes.bbox.max)


def test_curved_lines_are_named_where_they_are(plotted):
    labels = {text.get_text(): text.get_position() for text in plotted().texts}
    assert labels["800 m"] == pytest.approx((20, 800 + 20_000**2 / 2 / EFFECTIVE_RADIUS_M))


@pytest.mark.parametrize(
    "options", ["--plot-limits 9 1", "--plot-scale 1000", "--plot-exaggeration 0"]
)
def test_a_plot_that_cannot_be_drawn_is_refused(terrain, cone, tmp_path, options):
    words = "45,-75", "45.1,-75", "--plot", tmp_path / "p.png", *options.split()
    assert terrain("profile", cone.path, *words).code == 2 and not list(tmp_path.iterdir())


def test_chosen_levels_are_drawn_alone_or_with_an_interval(cone):
    alone = draw_contours(cone, levels_m=parse_levels("733,800:900:100,5000"))
    (lines,) = alone.figure.axes[0].collections
    radii_km = [np.hypot(*line.T).mean() for line in lines.get_segments()]
    assert radii_km == pytest.approx([13.35, 10, 5], abs=0.02)
    assert "--levels 733,800,900,5000" in alone.command and "--interval" not in alone.command
    assert codes(alone) == ["no-contours"] and "at 5000 m" in alone.warnings[0]
    both = draw_contours(cone, levels_m=[733], interval_m=50).figure.axes[0].collections
    assert sum(same_color(each.get_color(), CHOSEN_COLOUR) for each in both) == 1 < len(both)


@pytest.mark.parametrize("text", ["", "a", "1:2", "9:1:1", "0:9:0", "nan", "0:1e9:1", "1e99"])
def test_bad_levels_are_refused(terrain, cone, tmp_path, text):
    run = terrain("view", "contour", cone.path, "--levels", text, "-o", tmp_path / "c.png")
    assert run.code == 2


@pytest.mark.parametrize("draw", [draw_map, draw_contours])
def test_overlays_land_in_their_places(cone, tmp_path, draw):
    east, north = away(90, 10_000), away(0, 5000)
    road = {"type": "LineString", "coordinates": [[CENTRE.lon, CENTRE.lat], [east.lon, east.lat]]}
    (tmp_path / "road.geojson").write_text(json.dumps(road))
    (tmp_path / "masts.csv").write_text(f"Name,Lat,Long W\n$\\x$,{north.lat},{-north.lon}\n")
    (tmp_path / "far.csv").write_text("lat,lon\n-45,100\n")
    files = [tmp_path / name for name in ("road.geojson", "masts.csv", "far.csv")]
    picture = draw(cone, overlays=files, dpi=50)
    axes = picture.figure.axes[0]
    (stroke,) = [c for c in axes.collections if isinstance(c, LineCollection)][-1].get_segments()
    assert stroke[[0, -1]].ravel() == pytest.approx([0, 0, 10, 0], abs=0.001)
    (label,) = [text for text in axes.texts if text.get_text() == "$\\x$"]
    assert label.xy == pytest.approx([0, 5], abs=0.001)
    assert [(each.code, each.path) for each in picture.findings] == [("not-drawn", str(files[2]))]
    picture.save(tmp_path / "map.png")


@pytest.mark.parametrize(
    ("length_m", "text"),
    [(57.94, "57.9 m"), (999.7, "1 km"), (999_700, "1000 km"), (10_000_000, "10000 km")],
)
def test_a_length_in_a_caption_has_no_exponent(length_m, text):
    assert describe_length(length_m) == text
