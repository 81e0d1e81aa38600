import numpy as np
import pytest
from itmlogic.preparatory_subroutines.qlrpfl import qlrpfl
from itmlogic.preparatory_subroutines.qlrps import qlrps

from pipelines.analysis import horizon
from tests.analysis.grounds import CENTRE, analytic, away, typed


def test_itm_finds_our_horizon_in_our_pfl(terrain, tmp_path):
    ridge = analytic(
        tmp_path / "a.tif", lambda x, y: np.maximum(400 - abs(x - 6000) / 5, 100), 500, 50
    )
    run = terrain("profile", ridge.path, typed(CENTRE), typed(away(90, 20_000)), "--format", "pfl")
    steps, *rest = run.out.split(",")
    link = {"pfl": [int(steps), *map(float, rest)], "hg": [30, 10], "kwx": 0, "lvar": 5}
    link |= {"mdvarx": 11, "klimx": 5}
    # A surface refractivity of 301 is the 4/3 earth.
    link["wn"], link["gme"], link["ens"], link["zgnd"] = qlrps(450, 0, 301, 0, 15, 0.005)
    found = qlrpfl(link)
    ours = horizon(ridge, CENTRE, height_m=30, range_km=20)
    assert found["dist"] == pytest.approx(20_000)
    assert list(found["dl"].values()) == pytest.approx([6000, 14_000])
    assert found["the"][0] == pytest.approx(np.tan(np.radians(ours.angle_deg[90])), rel=1e-4)
    assert found["aref"] > 15  # This many decibels are lost behind the ridge.


def test_sg3_has_cover_codes_and_zones(terrain, shore):
    run = terrain(
        "profile", shore, "18 441 5020", "18 479 5020", "--format", "sg3", "--frequency", 95.3
    )
    lines = run.out.splitlines()
    count, *points = lines[lines.index("{Begin of Profile}") + 1 : lines.index("{End of Profile}")]
    assert count == f"Number of Points:,{len(points)}"
    table = np.loadtxt(points, delimiter=",")
    assert table[[0, -1], 0] == pytest.approx([0, 38 / 0.9996], abs=0.01)
    assert table[[0, 38, -1], 1:].tolist() == [[0, 1, 0, 1], [40, 4, 15, 3], [150, 5, 20, 4]]
    assert lines[lines.index("{Begin of Measurements}") + 1].startswith("95.3,10,,10,2,")


def test_a_short_path_still_has_five_points_in_sg3(terrain, shore):
    assert (
        "Points:,5\n"
        in terrain("profile", shore, "18 441 5020", "18 442 5020", "--format", "sg3").out
    )


@pytest.mark.parametrize("form", ["pfl", "sg3"])
def test_a_void_is_never_written_as_a_height(terrain, four_files, form):
    run = terrain("profile", four_files, "48.5,-77.4", "48.7,-77.4", "--format", form)
    assert (run.code, run.out) == (1, "") and "cannot mark a void" in run.err


def test_a_folder_gets_a_file_a_path_whatever_its_name(terrain, shore, tmp_path):
    (tmp_path / "p.csv").write_text("name,from,to\n" + "../up,18 441 5020,18 450 5020\n" * 2)
    command = (
        "profile",
        shore,
        "--paths",
        tmp_path / "p.csv",
        "--format",
        "sg3",
        "--folder",
        tmp_path / "out",
    )
    assert (terrain(*command).code, terrain(*command).code) == (0, 1)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "0001-up.csv",
        "0002-up.csv",
    ]


def read_like_py1812(text):
    """The rules of the P.1812 reference code's reader.

    A key is looked for anywhere in a line's first cell, without case, spaces or brackets. The value
    after a key must be a number. So must a measurement's frequency, and it must have 18 cells.
    """
    keys = "txlat", "txlon", "rxlat", "rxlon", "tot.pathlengthkm:", "valuesdn", "refractivityno"
    found, lines = {}, iter(text.splitlines())
    for line in lines:
        first, *rest = line.split(",")
        squeezed = first.lower().translate(dict.fromkeys(b" ()"))
        found |= {key: float(rest[0]) for key in keys if key in squeezed}
        if "numberofpoints:" in squeezed:
            rows = [next(lines).split(",") for _ in range(int(rest[0]))]
            found["points"] = np.array(rows, float)
        if "frequency" in squeezed:
            _units, _begin, cells = (next(lines).split(",") for _ in range(3))
            found["link"] = [float(cells[0]), *(float(cells[n] or "nan") for n in range(1, 18))]
            assert next(lines) == "{End of Measurements}"
    return found


@pytest.mark.parametrize(("name", "mhz"), [("A", "450"), ("Low frequency", ""), ("TxLat 2", "98")])
def test_the_reference_reader_takes_our_sg3(terrain, shore, tmp_path, name, mhz):
    (tmp_path / "p.csv").write_text(f"name,from,to,MHz\n{name},18 441 5020,18 451 5020,{mhz}")
    run = terrain(
        "profile", shore, "--paths", tmp_path / "p.csv", "--height", 30, "--format", "sg3"
    )
    found = read_like_py1812(run.out)
    expected = [float(mhz or "nan"), 30, np.nan, 10]
    assert found["link"][:4] == pytest.approx(expected, nan_ok=True)
    assert (found["points"].shape, round(found["txlat"])) == ((21, 5), 45)
    assert (run.code, "--frequency" in run.err) == (0, not mhz)
