"""The plain files that go with a scan, and where they are looked for."""

from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Self

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import beside


@dataclass(frozen=True)
class ScanFiles:
    """The paths of a scanned sheet and of the small files that go with it.

    Only the image must exist. `ScanFiles.beside` fills in the usual names.

    Parameters
    ----------
    image : Path
        The scan: a TIFF, PNG, JPEG or GIF.
    gcps : Path
        The ground control points.
    labels : Path
        The heights that the user gave to lines.
    edits : Path
        The user's corrections to the tracing.
    mask : Path
        The corners of the map area.

    Examples
    --------
    >>> ScanFiles.beside("sample/scan/sheet.png").labels.name
    'sheet.labels.csv'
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
        """Name the files beside an image, except for those that are given.

        Parameters
        ----------
        image : str or path-like
            The scan, such as ``sheet.tif``.
        gcps : str or path-like, optional
            The control points. The default is ``sheet.tif.points``, or else ``sheet.points``.
        labels : str or path-like, optional
            The labels. The default is ``sheet.labels.csv``.
        edits : str or path-like, optional
            The edits. The default is ``sheet.edits.csv``.
        mask : str or path-like, optional
            The map area. The default is ``sheet.mask.csv``.

        Returns
        -------
        ScanFiles
            The paths. Those that were not given need not exist.

        Raises
        ------
        FormatError
            If the image, or a file that was given, does not exist.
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
        """List the files that exist, and that a scan's result therefore depends on.

        Returns
        -------
        list of Path
            The image, its small files, and any world file or projection file.
        """
        kind = self.image.suffix[1:]
        endings = ("wld", "prj", f"{kind}w", f"{kind[:1]}{kind[-1:]}w", f"{kind}.aux.xml")
        placing = beside(self.image, *(f"{self.image.stem}.{end}" for end in endings))
        return [*filter(Path.is_file, (*astuple(self), self.settings)), *placing]
