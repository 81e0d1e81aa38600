"""What a file's name, or its first bytes, suggest that it is. Only content can settle it."""

import re
from pathlib import Path

from terrain_io.raster.archives import Address
from terrain_io.support.errors import FormatError

_DTED = re.compile(r"\.dt[0-5]$", re.IGNORECASE)
_RASTER = re.compile(
    r"\.(dt[0-5]|dem|hgt|tiff?|gtiff?|asc|bil|bt|flt|grd|img|jp2|nc4?|sdat|vrt|zarr)$",
    re.IGNORECASE,
)
_COMPANION = re.compile(
    r"^\.|~$|^(dmed|thumbs\.db|(?!hdr\.).*\.adf|arc\d+\.(dat|nit)|arc\.dir)$"
    r"|\.(aux|bak|bilw|blw|bqw|clr|cpg|dbf|dif|dmw|docx?|gri|hdr|html?|ige|ini|jgw|json|kml|kmz|log"
    r"|md5?|meta|mgrd|mmm|msk|num|ovr|pdf|pgw|prj|properties|qml|rdc|rrd|sbn|sbx|sch|sgrd|sha\d*"
    r"|shp|shx|src|std|stx|swb|tfw|tifw|toml|wld|xlsx?|xml|ya?ml)$",
    re.IGNORECASE,
)
_DTED_STATISTICS = re.compile(r"\.(avg|min|max)$", re.IGNORECASE)
# Layers that producers ship beside their heights, and the usual derivatives.
_SIDE_LAYER = re.compile(
    r"(?<![a-z])(acm|amp|aspect|aux(files)?|browse|chm|com|confidence|count(mt)?|cov|curvature"
    r"|density|edm|err|error|flm|geoid|hem|hill ?shade\w*|hs|hsd|intensity|lsm|mad|[a-z]*mask"
    r"|matchtag|(min|max)date|msk|ndsm|num|ombr[ae]\w*|ortho"
    r"|pente|previews?|qa|ql|quality|quicklook|relief|rlm|roughness|shaded?|sid|slopes?|slp|source"
    r"|src|std(dev)?|stk|thumb(nail)?s?|tid|tpi|tri|uncertainty|viewshed|wam|wbm)(?![a-z])"
)
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
# ArcInfo's, GRASS's and Surfer's text grids; then ZMap, GXF and ISG, which may follow comments.
_GRID_HEADER = re.compile(
    rb"\W*(ncols|nrows|[xy]llc|cellsize|north:|south:|dsaa)"
    rb"|(.*\n)*?(@.*,\s*GRID\b|#POINTS\s+\d+\s+#|begin_of_head)",
    re.IGNORECASE,
)
_ROW_OF_NUMBERS = re.compile(
    rb"(?m)^[ \t\"]*([-+]?[\d.]+(e[-+]?\d+)?[ \t,;|\"]+){2}\S", re.IGNORECASE
)
_BYTES_SNIFFED = 2048
_FEWEST_ROWS = 4


def is_companion(address: Address) -> bool:
    """Tell whether it can hold no heights of its own: notes, headers, world files, pyramids."""
    name = address.name
    if name.lower().endswith(_TEXT_SUFFIXES) and not name.startswith("."):
        head = address.head(_BYTES_SNIFFED)
        return not (_GRID_HEADER.match(head) or looks_like_points(head))
    is_litter = "__MACOSX/" in (address.member or "")
    return is_litter or bool(_COMPANION.search(name)) or is_dted_statistics(address)


def looks_like_points(head: bytes) -> bool:
    """Tell whether a file begins like rows of x, y and z."""
    if b"\0" in head or b"\n" not in head or _GRID_HEADER.match(head):
        return False
    rows = len(_ROW_OF_NUMBERS.findall(head))
    return rows >= max(_FEWEST_ROWS, head.count(b"\n") // 2)


def is_dted_statistics(address: Address) -> bool:
    """Level 0 cells come with each post's least, mean and greatest height, in the same format."""
    return bool(_DTED_STATISTICS.search(address.name))


def side_layer_word(address: Address) -> str | None:
    """Find the word in its name, or its folder's, that suggests a layer other than heights."""
    folder = Path(address.member or address.path).parent.name
    words = folder if is_grid_header(address) else address.name.rpartition(".")[0]
    words += f" {folder}" if re.fullmatch("(?i)aux(files)?|previews?|browse", folder) else ""
    found = _SIDE_LAYER.search(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", words).lower())
    return found[0] if found else None


def is_grid_header(address: Address) -> bool:
    """An ArcInfo grid is opened by this file, and named by its folder."""
    return address.name.lower() == "hdr.adf"


def is_vrt(address: Address) -> bool:
    """Tell a VRT by its name; or, if that is no raster's, by its first bytes."""
    if claims_to_be_raster(address):
        return address.name.lower().endswith(".vrt")
    try:
        return b"<VRTDataset" in address.head(_BYTES_SNIFFED)
    except FormatError:  # which is said when it is opened
        return False


def is_tile_index(address: Address) -> bool:
    return bool(re.search(r"\.gti(\.(gpkg|fgb|parquet|xml))?$", address.name, re.IGNORECASE))


def claims_to_be_raster(address: Address) -> bool:
    return bool(_RASTER.search(address.name))


def is_dted_name(address: Address) -> bool:
    return bool(_DTED.search(address.name))


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def is_raster_folder(path: Path) -> bool:
    """Tell whether a folder is one raster, as ArcInfo and Zarr keep them."""
    return (path / "hdr.adf").is_file() or (path / "HDR.ADF").is_file() or is_zarr(path)
