"""The plain files that go with a scan, and where they are looked for."""

from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Self

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import beside


@dataclass(frozen=True)
class ScanFiles:
    """A scan's files. Only the `image` must exist; the rest are read from or saved to here.

    `gcps` holds the control points, `labels` the heights given to lines, `edits` the corrections to
    the tracing, and `mask` the corners of the map area.
    """

    image: Path
    gcps: Path
    labels: Path
    edits: Path
    mask: Path

    @classmethod
    def beside(
        cls,
        image: StrPath,
        *,
        gcps: StrPath | None = None,
        labels: StrPath | None = None,
        edits: StrPath | None = None,
        mask: StrPath | None = None,
    ) -> Self:
        """Find sheet.tif's sheet.points, sheet.labels.csv, sheet.edits.csv and sheet.mask.csv.

        A file that is named instead has to exist.
        """
        for named in (image, gcps, labels, edits, mask):
            if named is not None and not Path(named).is_file():
                raise FormatError(
                    "does not exist, or is not a file",
                    "Check the path.",
                    path=named,
                    code="missing-file",
                )
        path = Path(image)
        from_qgis = path.with_name(f"{path.name}.points")
        return cls(
            path,
            Path(gcps or (from_qgis if from_qgis.is_file() else path.with_suffix(".points"))),
            Path(labels or path.with_suffix(".labels.csv")),
            Path(edits or path.with_suffix(".edits.csv")),
            Path(mask or path.with_suffix(".mask.csv")),
        )

    @property
    def settings(self) -> Path:
        """The file that keeps the sheet's interval, unit, ink and other options."""
        return self.image.with_suffix(".settings.csv")

    def existing(self) -> list[Path]:
        """List every file that the result depends on, with any world file and projection file."""
        kind = self.image.suffix[1:]
        endings = ("wld", "prj", f"{kind}w", f"{kind[:1]}{kind[-1:]}w", f"{kind}.aux.xml")
        placing = beside(self.image, *(f"{self.image.stem}.{end}" for end in endings))
        return [*filter(Path.is_file, (*astuple(self), self.settings)), *placing]
