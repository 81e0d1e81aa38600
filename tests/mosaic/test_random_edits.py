import random
import shutil

import pytest

from tests.makers import data_files
from tests.mosaic.ground import raised, run, write_dem, write_gtx

# Four output files meet at 44 N, 78 W, and each tile lies in or just beside one of them.
TILES = [
    (west, south, west + 0.15, south + 0.1)
    for west in (-78.175, -78.025, -77.875)
    for south in (43.875, 43.975, 44.075)
]
KEYS = {
    "datum": ({"vertical_datum": "ellipsoid"}, {"vertical_datum": "EGM96", "grids": "grids"}),
    "fit": ({"shift_m": "fit"}, {}),
    "blend": ({"blend_m": 4000}, {}),
}
EXPORT = '[[export]]\nto = "geotiff"\npath = "a.tif"\ncrs = "EPSG:32617"\nresolution_m = 200'


class Project:
    def __init__(self, folder, keys, seed):
        self.folder, self.chance = folder, random.Random(seed)
        self.top = {"path": "top"} | {k: v for key in keys for k, v in KEYS[key][0].items()}
        self.settings = {k: v for key in keys for k, v in KEYS[key][1].items()}
        self.rows = []
        for edit in (self.change_base, self.change_grid, self.add_correction):
            edit()
        for number in range(len(TILES)):
            self.change_tile(number)

    def change_base(self):
        for name, box in (("w", (-78.3, 43.8, -78.1, 44.25)), ("e", (-78.1, 43.8, -77.65, 44.25))):
            if not (path := self.folder / f"base/{name}.tif").exists() or name == "w":
                write_dem(path, box, raised(self.chance.uniform(-9, 9)))

    def change_grid(self):
        geoid_m = self.chance.uniform(-40, -30)
        write_gtx(self.folder / "grids/egm96_15.gtx", lambda lon, lat: geoid_m + lat - 44)

    def change_tile(self, number=None):
        number = self.chance.randrange(len(TILES)) if number is None else number
        ground = raised(self.chance.uniform(20, 60))
        write_dem(self.folder / f"top/{number}.tif", TILES[number], ground)

    def remove_tile(self):
        self.chance.choice(sorted((self.folder / "top").iterdir())).unlink()

    def add_correction(self):
        lat, lon = self.chance.gauss(44, 0.05), self.chance.gauss(-78, 0.05)
        self.rows = [
            *self.rows[-2:],
            f"{lat},{lon},{self.chance.choice(['7,add', '9,set', ',void'])}",
        ]
        (self.folder / "fix.csv").write_text("\n".join(["lat,lon,elevation_m,action", *self.rows]))

    def change_key(self):
        key = "blend_m" if "blend_m" in self.top else "shift_m"
        self.top[key] = self.chance.randrange(1, 90) * (100 if key == "blend_m" else 1)

    def build(self, folder, workers):
        sources = "base", self.top, {"kind": "correction", "path": "fix.csv"}
        export = EXPORT if len(self.top) > len(KEYS) else ""
        summary = run(folder, *sources, tables=export, workers=workers, **self.settings)
        exports = [path.read_bytes() for path in folder.glob("db/exports/*.tif")]
        assert len(exports) == bool(export)
        origins = {p.name: p.read_bytes() for p in (folder / "db/.terrain").rglob("*.origins")}
        manifest = (folder / "db/terrain.json").read_bytes()
        return data_files(folder / "db"), manifest, origins, exports, summary.agreement


@pytest.mark.parametrize(
    ("keys", "edits"),
    [
        (["datum"], ["change_grid", "change_tile"]),
        (["fit"], ["change_base", "change_tile"]),
        (["blend"], ["remove_tile", "change_key"]),
        (list(KEYS), ["remove_tile", "add_correction", "change_base"]),
    ],
    ids="+".join,
)
def test_random_edits_give_the_bytes_of_a_clean_build(tmp_path, keys, edits):
    project = Project(tmp_path / "kept", keys, seed="".join(keys))
    project.build(project.folder, 1)
    for edit in edits:
        getattr(project, edit)()
        ignore, workers = shutil.ignore_patterns("db"), 2 if edit == edits[-1] else 1
        clean = shutil.copytree(project.folder, tmp_path / edit, ignore=ignore)
        assert project.build(project.folder, 1) == project.build(clean, workers), edit
