import json
import re

import numpy as np
import pytest
import rasterio

from pipelines.build import HeldError
from terrain_io.support.errors import DataError
from tests.findings import codes, only
from tests.handscaled.sheets import hills_ft, write_sheets
from tests.mosaic.ground import BASE, TOP, flat, raised, rolling, run, stored, write_dem

SRTM = ["N43W079", "N44W072", "N47W122", "N49W111", "N50W117", "N51W116", "N51W117"]


def over_base(folder, ground, box=TOP, base=rolling, top=None, **settings):
    write_dem(folder / "base.tif", BASE, base)
    write_dem(folder / "top.tif", box, ground)
    return run(folder, "base.tif", {"path": "top.tif", **(top or {})}, **settings)


def test_the_figures_are_those_of_the_differences(tmp_path):
    noise = np.random.default_rng(1)
    summary = over_base(
        tmp_path,
        lambda lon, lat: rolling(lon, lat) + noise.normal(7, 4, lon.shape),
        top={"sampling": "nearest"},
    )
    (source,) = summary.agreement
    (file,) = source.files
    assert (source.source, source.under_source, codes(summary)) == (2, 1, [])
    assert (file.file, file.under_file, file.nodes) == ("top.tif", "base.tif", source.nodes)
    assert source.nodes == summary.sources[1].heights
    assert source.median_m == pytest.approx(7, abs=0.4)
    assert source.spread_m == pytest.approx(4, abs=0.5)
    assert source.ratio == pytest.approx(1 + 7 / 300, abs=0.005)


@pytest.mark.parametrize(
    ("ground", "code", "told"),
    [
        (lambda lon, lat: rolling(lon, lat) / 0.3048, "mixed-units", "it seems to be in feet"),
        (
            lambda lon, lat: rolling(lon, lat) * 0.3048,
            "mixed-units",
            "under it seems to be in feet",
        ),
        (raised(-34), "ellipsoidal-heights", "so it may be"),
        (raised(34), "bias", "under it is measured from the ellipsoid"),
        (raised(60), "bias", "60 m above base.tif"),
        (raised(-20), "bias", "20 m below base.tif"),
    ],
)
def test_what_is_wrong_is_told_on_the_first_build_and_on_each_later_one(
    tmp_path, ground, code, told
):
    first = over_base(tmp_path, ground)
    assert codes(first) == [code]
    assert (only(first, code).path, told in only(first, code).message) == ("top.tif", True)
    again = run(tmp_path, "base.tif", "top.tif")
    assert (again.reasons, again.findings, again.new_findings) == ({}, first.findings, [])
    assert not run(tmp_path, "base.tif", {"path": "top.tif", "known": code}).warnings


def test_the_geoid_on_low_ground_is_not_taken_for_feet(tmp_path):
    def low(lon, lat):
        return 49 + (rolling(lon, lat) - 300) / 20

    assert codes(over_base(tmp_path, raised(-34, low), base=low)) == ["ellipsoidal-heights"]


def test_the_sea_does_not_hide_a_coast_in_feet(tmp_path):
    def coast(lon, lat):
        return np.where(lon < -75.35, 0, rolling(lon, lat))

    summary = over_base(tmp_path, lambda lon, lat: coast(lon, lat) / 0.3048, base=coast)
    assert only(summary, "mixed-units").path == "top.tif"


def test_a_tile_of_a_few_nodes_in_feet_is_told(tmp_path):
    box = (-75.5, 45.5, -75.4875, 45.5125)
    assert codes(over_base(tmp_path, lambda *at: rolling(*at) / 0.3048, box)) == ["mixed-units"]


def test_one_tile_of_many_is_named_and_many_are_counted(tmp_path):
    write_dem(tmp_path / "base.tif")

    def tiles(*high):
        for n in range(8):
            box = (-75.9 + n / 10, 45.2, -75.8 + n / 10, 45.4)
            write_dem(tmp_path / f"tiles/{n}.tif", box, raised(60 * (n in high)))
        summary = run(tmp_path, "base.tif", "tiles")
        return [each.path for each in summary.findings if each.code == "bias"]

    assert tiles(3) == ["tiles/3.tif"]
    assert tiles(*range(8))[5:] == ["source 2"]


def test_a_fill_is_no_survey(tmp_path):
    write_dem(tmp_path / "top.tif", TOP)
    corners = [[45, -76], [46, -76], [46, -75.5]]
    fill = {"kind": "fill", "corners": corners, "elevation_m": 10}
    assert run(tmp_path, fill, "top.tif", fill).agreement == []


def test_a_file_across_a_zone_is_one_row_and_is_drawn(tmp_path):
    write_dem(tmp_path / "base.tif", (-79, 43.5, -77, 44.5))
    write_dem(tmp_path / "<b>.tif", (-78.4, 43.7, -77.6, 44.3), raised(60))
    summary = run(tmp_path, "base.tif", "<b>.tif")
    assert (len(summary.files), [f.median_m for f in summary.agreement[0].files]) == (4, [60])
    page = (tmp_path / "db/report/terrain-build.html").read_text()
    assert "Map of the differences between sources" in page
    assert "<b>" not in page
    saved = json.loads((tmp_path / "db/report/terrain-build.json").read_text())
    assert saved["agreement"][0]["files"][0]["finding"] == "bias"


def test_max_bias_holds_a_first_build(tmp_path):
    with pytest.raises(HeldError, match=r"top\.tif lies 12\.0 m above base\.tif"):
        over_base(tmp_path, raised(12), gate="max_bias_m = 10")
    assert not list((tmp_path / "db").glob("N*"))
    assert run(tmp_path, "base.tif", "top.tif", gate="max_bias_m = 13").gate.outcome == "passed"
    shifted = {"path": "top.tif", "shift_m": -12}
    assert run(tmp_path, "base.tif", shifted, gate="max_bias_m = 1").gate.outcome == "passed"


def higher_ft(x_m, y_m):
    return hills_ft(x_m, y_m) + 1000


def test_max_bias_holds_a_step_between_sheets(tmp_path):
    sheets = {"kind": "nsline", "path": "sheets"}
    write_sheets(tmp_path / "sheets", "41H-13", "41H-14")
    assert run(tmp_path, sheets, gate="max_bias_m = 20").gate.outcome == "passed"
    write_sheets(tmp_path / "sheets", "41H-14", ground=higher_ft)
    with pytest.raises(HeldError, match=r"max_bias_m = 20, but sheets/41H-14 lies 3\d\d"):
        run(tmp_path, sheets, gate="max_bias_m = 20")


@pytest.mark.parametrize("layout", ["imw", "zone"])
def test_checkpoints_give_their_errors_by_source(tmp_path, layout):
    rows = ["45.1,-75.9,203", "45.9,-75.1,196", "45.4,-75.5,200", "47,-75,1"]
    (tmp_path / "marks.csv").write_text("\n".join(["lat,lon,elevation_m", *rows]))
    settings = {"gate": 'checkpoints = "marks.csv"', "layout": layout}
    summary = over_base(tmp_path, raised(9, flat), base=flat, **settings)
    found = [
        (s.source, s.path, s.count, s.rmse_m, s.mean_m, s.largest_m)
        for s in summary.gate.checkpoints.by_source
    ]
    assert found == [(1, "base.tif", 2, 3.536, 0.5, 4), (2, "top.tif", 1, 9, 9, 9)]
    assert "Checkpoints by source" in (tmp_path / "db/report/terrain-build.html").read_text()
    # The file is not computed again, though its sources have new numbers.
    write_dem(tmp_path / "far.tif", (-100, 50, -99.9, 50.1))
    summary = run(tmp_path, "far.tif", "base.tif", "top.tif", **settings)
    assert len(summary.reasons) == 1
    assert [s.source for s in summary.gate.checkpoints.by_source] == [2, 3]


def test_a_fit_removes_a_bias_whatever_the_outliers_and_is_recorded(tmp_path):
    def with_a_tip(lon, lat):
        return rolling(lon, lat) + 40 + 300 * (lat > 45.62)

    summary = over_base(tmp_path, with_a_tip, top={"shift_m": "fit"})
    lon, lat, heights = stored(tmp_path)
    assert np.abs(heights - rolling(lon, lat))[(lat < 45.6) & (lat > 45.01)].max() < 3
    (shift,) = summary.shifts
    assert (shift.source, shift.is_fitted, shift.shift_m) == (2, True, pytest.approx(-40, abs=0.05))
    assert "-40.0" in dict(summary.headlines())["shifted"]
    record = json.loads((tmp_path / "db/terrain.json").read_text())["provenance"]
    assert record["sources"][1]["shift_m"] == "fit"
    assert record["fitted_shifts"] == [
        {"source": 2, "shift_m": shift.shift_m, "nodes": shift.nodes}
    ]


@pytest.mark.parametrize("box", [(-74.9, 45, -74.5, 45.5), (-75.025, 45.5, -74.5, 45.525)])
def test_too_little_overlap_is_an_error(tmp_path, box):
    with pytest.raises(DataError) as caught:
        over_base(tmp_path, rolling, box, top={"shift_m": "fit"})
    assert codes(caught.value) == ["too-little-overlap"]


def test_a_fit_does_not_hide_feet(tmp_path):
    with pytest.raises(DataError) as caught:
        over_base(tmp_path, lambda *at: rolling(*at) / 0.3048, top={"shift_m": "fit"})
    assert codes(caught.value) == ["mixed-units"]


def cells_under(shared, *names):
    places = (re.fullmatch(r"N(\d+)W(\d+)", name).groups() for name in names)
    return {"path": [shared / f"data/dted/canada/w{lon}/n{lat}.dt0" for lat, lon in places]}


def test_real_dems_over_dted_raise_no_alarm(tmp_path, shared):
    dems = [shared / f"data/srtm/{name}.hgt" for name in SRTM]
    dems += [shared / "data/geotiff/whistler_dem_3857.tif"]
    cells = cells_under(shared, *SRTM, "N50W123", "N50W124", "N49W123", "N49W124")
    summary = run(tmp_path, cells, {"path": dems}, gate="max_bias_m = 20")
    assert len(summary.agreement[0].files) == len(dems)
    assert summary.warnings == []


@pytest.mark.parametrize("name", ["N44W072", "N50W117"])
def test_real_srtm_that_is_40_m_high_is_told_and_fitted(tmp_path, shared, name):
    with rasterio.open(true := shared / f"data/srtm/{name}.hgt") as file:
        heights, profile = file.read(1, masked=True), file.profile | {"driver": "GTiff"}
    with rasterio.open(tmp_path / "high.tif", "w", **profile) as file:
        file.write((heights + 40).filled(profile["nodata"]), 1)
    assert codes(run(tmp_path, cells_under(shared, name), "high.tif")) == ["bias"]
    (shift,) = run(tmp_path, true, {"path": "high.tif", "shift_m": "fit"}).shifts
    assert shift.shift_m == pytest.approx(-40, abs=0.1)
