"""Guessing what kind of file something is, from its name or its first bytes."""

import re
from pathlib import Path

from terrain_io.raster.archives import Address
from terrain_io.support.errors import FormatError

_DTED_NAME = re.compile(r"\.dt[0-5]$", re.IGNORECASE)
_RASTER_NAME = re.compile(
    r"\.(dt[0-5]|dem|hgt|tiff?|gtiff?|asc|bil|bt|flt|grd|img|jp2|nc4?|sdat|vrt|zarr)$",
    re.IGNORECASE,
)
_COMPANION_NAME = re.compile(
    r"^\.|~$|^(dmed|thumbs\.db|(?!hdr\.).*\.adf|arc\d+\.(dat|nit)|arc\.dir)$"
    r"|\.(aux|bak|bilw|blw|bqw|clr|cpg|dbf|dif|dmw|docx?|gri|hdr|html?|ige|ini|jgw|json|kml|kmz|log"
    r"|md5?|meta|mgrd|mmm|msk|num|ovr|pdf|pgw|prj|properties|qml|rdc|rrd|sbn|sbx|sch|sgrd|sha\d*"
    r"|shp|shx|src|std|stx|swb|tfw|tifw|toml|wld|xlsx?|xml|ya?ml)$",
    re.IGNORECASE,
)
_DTED_STATISTICS = re.compile(r"\.(avg|min|max)$", re.IGNORECASE)
# These words name the layers that producers ship beside their heights, and common derivatives.
_SIDE_LAYER = re.compile(
    r"(?<![a-z])(acm|amp|aspect|aux(files)?|browse|chm|com|confidence|count(mt)?|cov|curvature"
    r"|density|edm|err|error|flm|geoid|hem|hill ?shade\w*|hs|hsd|intensity|lsm|mad|[a-z]*mask"
    r"|matchtag|(min|max)date|msk|ndsm|num|ombr[ae]\w*|ortho"
    r"|pente|previews?|qa|ql|quality|quicklook|relief|rlm|roughness|shaded?|sid|slopes?|slp|source"
    r"|src|std(dev)?|stk|thumb(nail)?s?|tid|tpi|tri|uncertainty|viewshed|wam|wbm)(?![a-z])"
)
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
# The first line matches the text grids of ArcInfo, GRASS and Surfer. The second matches ZMap, GXF
# and ISG, whose headers may follow comments.
_TEXT_GRID_HEADER = re.compile(
    rb"\W*(ncols|nrows|[xy]llc|cellsize|north:|south:|dsaa)"
    rb"|(.*\n)*?(@.*,\s*GRID\b|#POINTS\s+\d+\s+#|begin_of_head)",
    re.IGNORECASE,
)
_ROW_OF_NUMBERS = re.compile(
    rb"(?m)^[ \t\"]*([-+]?[\d.]+(e[-+]?\d+)?[ \t,;|\"]+){2}\S", re.IGNORECASE
)
SNIFFED_BYTES = 2048
_MIN_POINT_ROWS = 4


def is_companion(address: Address) -> bool:
    """Tell whether a file only goes with a raster, as notes, headers and pyramids do."""
    name = address.name
    if name.lower().endswith(_TEXT_SUFFIXES) and not name.startswith("."):
        head = address.head(SNIFFED_BYTES)
        return not (_TEXT_GRID_HEADER.match(head) or looks_like_points(head))
    is_macos_metadata = "__MACOSX/" in (address.member or "")
    return is_macos_metadata or bool(_COMPANION_NAME.search(name)) or is_dted_statistics(address)


def looks_like_points(head: bytes) -> bool:
    """Tell whether a file begins like rows of x, y and z."""
    if b"\0" in head or b"\n" not in head or _TEXT_GRID_HEADER.match(head):
        return False
    rows = len(_ROW_OF_NUMBERS.findall(head))
    return rows >= max(_MIN_POINT_ROWS, head.count(b"\n") // 2)


def is_dted_statistics(address: Address) -> bool:
    """Tell whether a file is the minimum, mean or maximum that comes with a level 0 cell."""
    return bool(_DTED_STATISTICS.search(address.name))


def side_layer_word(address: Address) -> str | None:
    """Find a word in the file's or its folder's name that suggests a layer other than heights."""
    folder = Path(address.member or address.path).parent.name
    words = folder if is_arcinfo_header(address) else address.name.rpartition(".")[0]
    words += f" {folder}" if re.fullmatch("(?i)aux(files)?|previews?|browse", folder) else ""
    # Names in camel case, such as demSlope, are split into words first.
    found = _SIDE_LAYER.search(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", words).lower())
    return found[0] if found else None


def is_arcinfo_header(address: Address) -> bool:
    """Tell whether a file is the one that opens an ArcInfo grid, which is named by its folder."""
    return address.name.lower() == "hdr.adf"


def is_vrt(address: Address) -> bool:
    """Tell whether a file is a VRT, by its suffix or else by its first bytes."""
    if has_raster_suffix(address):
        return address.name.lower().endswith(".vrt")
    try:
        return b"<VRTDataset" in address.head(SNIFFED_BYTES)
    except FormatError:  # The fault is reported when the file is opened.
        return False


def is_tile_index(address: Address) -> bool:
    return bool(re.search(r"\.gti(\.(gpkg|fgb|parquet|xml))?$", address.name, re.IGNORECASE))


def has_raster_suffix(address: Address) -> bool:
    return bool(_RASTER_NAME.search(address.name))


def is_dted_name(address: Address) -> bool:
    return bool(_DTED_NAME.search(address.name))


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def is_raster_folder(path: Path) -> bool:
    """Tell whether a folder is a single raster: an ArcInfo grid or a Zarr store."""
    return (path / "hdr.adf").is_file() or (path / "HDR.ADF").is_file() or is_zarr(path)
