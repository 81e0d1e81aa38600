"""Read the points and lines of KML, KMZ, GPX and GeoJSON files."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.text import MAX_TEXT_BYTES, decode_text, read_text
from terrain_io.support.workbooks import is_workbook

_BAD_STRUCTURE_ERRORS = ValueError, LookupError, TypeError, AttributeError, RecursionError


@dataclass(frozen=True)
class Placemark:
    """One point or line of a file, with its values still as text.

    Attributes
    ----------
    kind : str
        "point", "line", or "other" for an area or a link to another file.
    vertices : list of list of str
        Each vertex's WGS84 longitude and latitude, and its altitude in metres if it has one.
    fields : dict
        Its name, description and other attributes.
    is_above_ground : bool
        Whether its altitudes are measured from the ground.
    """

    kind: str
    vertices: list[list[str]]
    fields: dict[str, str] = field(default_factory=dict)
    is_above_ground: bool = False


def read_placemarks(path: StrPath) -> list[Placemark] | None:
    """Read a file's placemarks, or return None if its content is in none of these formats."""
    text = _read_markup(path).lstrip()
    try:
        if text.startswith("{"):
            return list(_geojson_placemarks(json.loads(text), path))
        if re.search(r"<(\w+:)?(kml|gpx|Placemark)\b", text) and text.startswith("<"):
            root = _parse_xml(text)
            return list(_gpx_placemarks(root) if root.tag == "gpx" else _kml_placemarks(root, path))
    except (expat.ExpatError, *_BAD_STRUCTURE_ERRORS) as error:
        cause = f"is not sound KML, GPX or GeoJSON ({str(error)[:100]})"
        raise FormatError(cause, "Export it again.", path=path) from None
    return None


def _read_markup(path: StrPath) -> str:
    """Read the text of the file, or of the KML in it. A workbook or a pipe gives none."""
    if not Path(path).is_file() or is_workbook(path):
        return ""
    if not zipfile.is_zipfile(path):
        return read_text(path)
    try:
        with zipfile.ZipFile(path) as archive:
            names = [
                n for n in archive.namelist() if n.lower().endswith(".kml") and "__MACOSX" not in n
            ]
            if len(names) != 1 and "doc.kml" not in names:
                cause = f"is a zip with {len(names) or 'no'} KML files"
                raise FormatError(cause, "Unpack it, and name the one to read.", path=path)
            with archive.open("doc.kml" if "doc.kml" in names else names[0]) as member:
                data = member.read(MAX_TEXT_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise FormatError(f"cannot be unpacked ({error})", "Export it again.", path=path) from None
    if len(data) > MAX_TEXT_BYTES:
        cause = f"unpacks to more than the limit of {MAX_TEXT_BYTES >> 20} MiB"
        raise FormatError(cause, "Split it.", path=path)
    return decode_text(data, path)


def _parse_xml(text: str) -> Element:
    """Parse XML, refusing entities and ignoring namespaces, which KML often fails to declare."""

    def refuse(*_: object) -> None:
        raise ValueError("it declares entities")

    builder = TreeBuilder()
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda tag, fields: builder.start(tag.split(":")[-1], fields)
    parser.EndElementHandler = lambda tag: builder.end(tag.split(":")[-1])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    parser.Parse(text.encode(), True)
    return builder.close()


def _child_texts(element: Element, **tags: str) -> dict[str, str]:
    """Collect the text of the children with these tags, each under its keyword's name."""
    texts = {name: element.findtext(tag, "").strip() for name, tag in tags.items()}
    return {name: text for name, text in texts.items() if text}


def _kml_placemarks(root: Element, path: StrPath) -> Iterator[Placemark]:
    yield from (Placemark("other", []) for _ in root.iter("NetworkLink"))
    for number, element in enumerate(root.iter("Placemark"), 1):
        fields = _child_texts(element, name="name", description="description")
        fields |= {
            each.get("name", ""): each.findtext("value", "") for each in element.iter("Data")
        }
        fields |= {each.get("name", ""): each.text or "" for each in element.iter("SimpleData")}
        shapes = [each for each in element.iter() if each.tag in ("Point", "LineString", "Track")]
        if not shapes:
            yield Placemark("other", [])
        for shape in shapes:
            text = " ".join(shape.findtext("coordinates", "").split())
            if (vertices := _split_coordinates(text, is_point=shape.tag == "Point")) is None:
                raise FormatError(
                    f"has coordinates that cannot be told apart: {text[:60]!r}",
                    "Write longitude,latitude,altitude with commas, and spaces between vertices.",
                    path=path,
                    place=f"placemark {fields.get('name', number)}",
                    code="bad-row",
                )
            vertices += [(each.text or "").split() for each in shape.iter("coord")]
            is_above_ground = shape.findtext("altitudeMode", "").strip().startswith("relativeTo")
            kind = "point" if shape.tag == "Point" else "line"
            yield Placemark(kind, vertices, fields, is_above_ground)


def _split_coordinates(text: str, *, is_point: bool) -> list[list[str]] | None:
    """Split KML's coordinates into vertices, or return None if they are ambiguous.

    Like Google Earth, this tolerates stray commas and spaces.
    """
    numbers = re.findall(r"[^ ,]+", text)
    if is_point and text:
        has_one_separator = "," not in text or text.strip(", ").count(",") == len(numbers) - 1
        return [numbers] if has_one_separator and len(numbers) in (2, 3) else None
    for variant in (text, re.sub(" ?, ?", ",", text)):
        vertices = [each.strip(",").split(",") for each in variant.split() if each != ","]
        if all(len(vertex) in (2, 3) for vertex in vertices):
            return vertices
    # If every third number is the same, those must be the altitudes.
    has_constant_altitude = len(numbers) % 3 == 0 and len(set(numbers[2::3])) == 1
    if not has_constant_altitude:
        return None
    return [numbers[start : start + 3] for start in range(0, len(numbers), 3)]


def _gpx_placemarks(root: Element) -> Iterator[Placemark]:
    for element in root:
        if element.tag in ("wpt", "rte", "trk"):
            points = [each for each in element.iter() if each.tag in ("wpt", "rtept", "trkpt")]
            vertices = [[point.get("lon", ""), point.get("lat", "")] for point in points]
            fields = _child_texts(element, name="name", description="desc", ele="ele")
            yield Placemark("point" if element.tag == "wpt" else "line", vertices, fields)


def _geojson_placemarks(document: Any, path: StrPath) -> Iterator[Placemark]:
    crs = json.dumps(document.get("crs") or "CRS84")
    # These EPSG codes are WGS84, NAD83, NAD83(CSRS) and WGS84 with heights, all in degrees.
    if not re.search(r"CRS84|\b(4326|4269|4617|4979)\b", crs):
        cause = f"is not in WGS84 degrees, but {crs[:100]}"
        raise FormatError(cause, "Export it in EPSG:4326.", path=path)
    for feature in document.get("features", [document]):
        shape = feature.get("geometry", feature) or {"type": "Point", "coordinates": []}
        properties = feature.get("properties") or {}
        fields = {name: "" if value is None else str(value) for name, value in properties.items()}
        if shape["type"] not in ("Point", "MultiPoint", "LineString", "MultiLineString"):
            yield Placemark("other", [])
            continue
        is_point = shape["type"].endswith("Point")
        coordinates = shape["coordinates"]
        for part in coordinates if shape["type"].startswith("Multi") else [coordinates]:
            vertices = [list(map(str, vertex)) for vertex in ([part] if is_point else part)]
            yield Placemark("point" if is_point else "line", vertices, fields)
