"""The steps of `read_scan`, with the slow ones remembered and unfinished work allowed."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import shapely

from pipelines.contours.scan.colour import parse_colour
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.georeference import Georeference
from pipelines.contours.scan.guide import read_guide
from pipelines.contours.scan.labelling import check_interval, label_lines
from pipelines.contours.scan.network import Network, connect
from pipelines.contours.scan.sheet import Scan, labels_in_pixels, map_area, place_scan, trace_image
from pipelines.workbench.scan.history import content_of
from terrain_io.errors import DataError, TerrainError, UsageError
from terrain_io.formats.control_points import ControlPoints, read_control_points
from terrain_io.formats.edits import Edit, read_edits
from terrain_io.formats.labels import Label
from terrain_io.geo.crs import frame_of
from terrain_io.units import metres_per


@dataclass(frozen=True)
class ScanSettings:
    """What `terrain scan` takes as options, and a recipe as keys, rather than from files."""

    interval: float | None = None
    unit: str = "m"
    guides: tuple[Path, ...] = ()
    gcp_crs: str | None = None
    colour: str | None = None
    whole_image: bool = False

    def __post_init__(self) -> None:
        if self.interval is not None:
            check_interval(self.interval)
        if metres_per(self.unit) is None:
            raise UsageError(f"{self.unit[:20]!r} is not a unit of height", "Use m or ft.")
        if self.gcp_crs:
            frame_of(self.gcp_crs)
        if self.colour:
            parse_colour(self.colour)


@dataclass(frozen=True, eq=False)
class Reading:
    scan: Scan
    labels: list[Label]  # in pixels, in the file's order
    edits: list[Edit]
    control: ControlPoints
    faults: list[str]  # what would make `terrain scan` refuse these files


class Reader:
    def __init__(self, files: ScanFiles, colour: str | None) -> None:
        self._files = files
        self._trace = lru_cache(2)(lambda outline: trace_image(files.image, outline, colour))
        self._connect = lru_cache(3)(self._network)
        self._place = lru_cache(1)(lambda crs, _content: place_scan(files, crs))
        self._guide = lru_cache(2)(read_guide)
        self._last_placement: Georeference | None = None

    def read(self, settings: ScanSettings, **trials: Path) -> Reading:
        """`trials` stand in for the files of labels or edits."""
        files, faults = replace(self._files, **trials), []
        control = read_control_points(files.gcps) if files.gcps.is_file() else ControlPoints([])
        try:
            placement = self._place(settings.gcp_crs, content_of(files.gcps))
            self._last_placement = placement
        except TerrainError as error:
            # While control points are being mended, the last good ones hold the map area still.
            placement = None
            faults.append(str(error))
        labels = labels_in_pixels(files, self._last_placement)
        edits = read_edits(files.edits) if files.edits.is_file() else []
        outline = None if settings.whole_image else map_area(files, self._last_placement)
        network = self._connect(outline, tuple(edits))

        unit_m, interval, guide = metres_per(settings.unit) or 1.0, settings.interval, None
        if settings.guides and placement and interval:
            try:
                guide = self._guide(settings.guides, network, placement, unit_m)
            except DataError as error:
                faults.append(str(error))
        labelling = label_lines(network, labels if interval else [], interval or 1, guide)
        if labelling.missed:
            faults.append(f"labels that are on no line must be removed: {len(labelling.missed)}")
        scan = Scan(self._files, network, labelling, placement, outline, interval or 1, unit_m)
        return Reading(scan, labels, edits, control, faults)

    def _network(self, outline: shapely.Polygon | None, edits: tuple[Edit, ...]) -> Network:
        return connect(self._trace(outline), edits)
