"""Saving what passes between the stages, for a person to look at."""

import json
from pathlib import Path

import numpy as np

from pipelines.handscaled.handout import local_origin_m
from pipelines.handscaled.nsgrid import node_window
from pipelines.handscaled.stages import GridJob
from pipelines.publish import stage
from terrain_io.formats.tagged import FILE_TYPE
from terrain_io.geo.lattice import SPACING_M
from terrain_io.tables import format_csv

STAGES_VERSION = 1


def keep_stages(folder: Path, job: GridJob) -> None:
    """The sheet's parameters, HANDOUT's and SORT's records, and NSGRID's heights."""
    sheet, window = job.frame.sheet, node_window(job.frame)
    parameters = {
        "version": STAGES_VERSION,
        "sheet": str(sheet),
        "zone": sheet.zone,
        "datum": job.frame.datum.name,
        "bounds_deg": [sheet.west, sheet.south, sheet.east, sheet.north],
        "origin_m": local_origin_m(job.frame),
        "unit_m": job.unit_m,
        "sheets_read": list(map(str, job.entries)),
    }
    heights_m = np.load(job.heights).T
    nodes = np.argwhere(np.isfinite(heights_m))
    places_m = (nodes + np.array([window.x0, window.y0])) * SPACING_M
    known_m = heights_m[np.isfinite(heights_m)].astype(float).round(2)
    rows = zip(*places_m.T.tolist(), known_m.tolist(), strict=True)
    contents = {
        "parameters.json": json.dumps(parameters, indent=2).encode(),
        "handout": np.load(job.tagged).astype(FILE_TYPE).tobytes(),
        "sorted": np.load(job.sorted).astype(FILE_TYPE).tobytes(),
        "nsgrid.csv": format_csv(("easting_m", "northing_m", "elevation_m"), rows).encode(),
    }
    for ending, content in contents.items():
        stage(folder, f"{sheet}.{ending}", content)
