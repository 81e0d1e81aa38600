"""What a file's name tells, and which files lie beside it."""

from pathlib import Path

TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
_SHAPEFILE_PARTS = ".shx", ".dbf", ".prj", ".cpg"


def vector_parts(path: Path) -> list[Path]:
    """A vector file, and those in which a shapefile keeps its fields and its CRS."""
    if path.suffix.lower() != ".shp":
        return [path]
    others = (
        path.with_suffix(case(part)) for part in _SHAPEFILE_PARTS for case in (str, str.upper)
    )
    return [path, *filter(Path.exists, others)]
