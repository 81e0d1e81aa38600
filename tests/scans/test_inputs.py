"""Control points, labels and guides as they really come."""

import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from affine import Affine

from pipelines.contours.scan import ScanFiles
from pipelines.contours.scan.guides import find_guides, scan_inputs
from pipelines.contours.scan.place import fit_control_points, from_transform, place_scan
from pipelines.contours.scan.setting import sheet_unit
from terrain_io.support.default_unit import DEFAULT_UNIT
from terrain_io.support.errors import DataError
from terrain_io.typed.catalogue import read_catalogue
from terrain_io.typed.clicks import labels_unit, read_labels, write_labels
from terrain_io.typed.control_points import ControlPoint, ControlPoints, read_control_points
from tests.scans.sheets import CORNERS, CRS, TO_MAP

SIZE = 640, 640


def write_tiff(path, **placing):
    with rasterio.open(path, "w", "GTiff", *SIZE, 1, dtype="uint8", **placing):
        return path


@pytest.mark.parametrize(
    ("crs", "old"),
    [(CRS, Affine(4, 0, 300_000, 0, -4, 4e6)), ("EPSG:4326", Affine(1e-4, 0, 20, 0, -1e-4, -30))],
)
def test_qgis_points_on_a_georeferenced_image_are_in_its_crs(tmp_path, crs, old):
    image = write_tiff(tmp_path / "a.tif", crs=crs, transform=old)
    # The workbench saves them in pixels.
    for to_source in (old, Affine.scale(1, -1)):
        rows = [",".join(map(str, (*TO_MAP @ each, *to_source @ each, 1))) for each in CORNERS]
        head = [f"#CRS: {CRS}", "mapX,mapY,sourceX,sourceY,enable"]
        (tmp_path / "a.points").write_text("\n".join(head + rows))
        assert place_scan(ScanFiles.beside(image)).transform.almost_equals(TO_MAP, 1e-3)


def test_points_made_on_another_copy_of_the_image_are_refused(tmp_path):
    image = write_tiff(tmp_path / "a.tif", crs=CRS, transform=Affine(4, 0, 0, 0, -4, 0))
    rows = [",".join(map(str, (*TO_MAP @ each, *TO_MAP @ each))) for each in CORNERS]
    (tmp_path / "a.points").write_text("\n".join(["mapX,mapY,sourceX,sourceY", *rows]))
    with pytest.raises(DataError, match="lie off the image"):
        place_scan(ScanFiles.beside(image), CRS)


def conic_sheet(pixel_m):
    move = pyproj.Transformer.from_crs("EPSG:3978", "EPSG:3857", always_xy=True).transform
    pixels = [(column, row) for column in range(0, 8001, 2000) for row in range(0, 8001, 2000)]
    points = [ControlPoint((c, r), move(c * pixel_m, 1e6 - r * pixel_m)) for c, r in pixels]
    return ControlPoints(points, "EPSG:3857")


def test_residuals_show_another_projection():
    with pytest.raises(DataError, match=r"smooth curve.*another projection"):
        fit_control_points(conic_sheet(100))
    assert "another projection" in fit_control_points(conic_sheet(6)).warnings[-1]
    assert fit_control_points(conic_sheet(0.5)).warnings == []


def test_the_labels_heading_gives_the_unit_and_survives_saving(tmp_path):
    files = ScanFiles.beside(write_tiff(tmp_path / "a.tif", crs=CRS, transform=TO_MAP))
    files.labels.write_text("col,row,elevation_ft\n1,2,300\n")
    assert (sheet_unit(files, DEFAULT_UNIT), sheet_unit(files, "m")) == ("ft", "m")
    write_labels(read_labels(files.labels), files.labels)
    assert labels_unit(files.labels) == "ft"


def test_guides_come_from_folders_globs_and_zips_and_far_cells_stay_shut(tmp_path):
    placement, folder = from_transform(TO_MAP, CRS, SIZE), tmp_path / "dems"
    lon, lat = np.floor(pyproj.Proj(CRS)(*TO_MAP @ (0, 0), inverse=True)).astype(int)
    folder.mkdir()
    near = folder / f"N{lat}W{-lon:03}.hgt"
    near.write_bytes(np.full((1201, 1201), 300, ">i2").tobytes())
    (folder / "N10W010.hgt").write_text("would be refused if it were opened")
    write_tiff(folder / "zone_hillshade.tif", crs=CRS, transform=TO_MAP)
    (folder / "README").write_text("notes")
    with zipfile.ZipFile(tmp_path / "dems.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"dems/{file.name}")
    for path in (folder, folder / "*.hgt", tmp_path / "dems.zip"):
        assert find_guides([path], placement, SIZE)[-1].name == near.name  # The last one wins.


def test_a_scan_depends_on_the_members_of_a_guiding_vrt(tmp_path):
    files = ScanFiles.beside(write_tiff(tmp_path / "a.tif", crs=CRS, transform=TO_MAP))
    member = tmp_path / "member.tif"
    with rasterio.open(member, "w", "GTiff", 9, 9, 1, CRS, TO_MAP, "float32"):
        pass
    rasterio.shutil.copy(member, tmp_path / "guide.vrt", driver="VRT")
    assert member in scan_inputs(files, [tmp_path / "guide.vrt"], None)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("Lac 2 Montagnes 31G-08", "Lac 2 Montagnes"),
        ("31G-08 Lac des 31 Milles 45.25 74.0", "Lac des 31 Milles"),
        ("Mile 108,92P-11", "Mile 108"),
        ("Mile 108 92P-11", "Mile 108"),
        ("Oka 45 N 74 W 31G-08", "Oka"),
        ("Oka 45,25 74,00 31G-08", "Oka"),
    ],
)
def test_a_catalogues_names_keep_their_numbers(tmp_path, line, name):
    (tmp_path / "MAPSN").write_text(f"{line}\nOttawa 31G-05\n")
    assert [each.name for each in read_catalogue(tmp_path / "MAPSN")] == [name, "Ottawa"]


def test_qgis_rows_count_upwards_even_with_a_unit_in_their_heading(tmp_path):
    (tmp_path / "a.points").write_text("mapX,mapY,sourceX (m),sourceY (m)\n1,2,3,-4\n")
    assert read_control_points(tmp_path / "a.points").points[0].pixel == (3, 4)
