"""KMZ, for Google Earth: placemarks, and an image laid on the ground."""

import html
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from terrain_io.geo.bounds import Bounds

_NAMESPACE = "http://www.opengis.net/kml/2.2"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_DATE = 1980, 1, 1, 0, 0, 0  # so that equal content gives equal bytes
_LINE_WIDTH = "3"


def placemark(
    name: str,
    vertices: Sequence[Sequence[float]],
    *,
    altitude_mode: str = "clampToGround",
    colour: tuple[int, int, int] = (255, 255, 255),
    fields: Mapping[str, object] | None = None,
) -> Element:
    """Make a point on a stalk, or a line, from WGS84 (lon, lat, metres)."""
    mark = _named("Placemark", name)
    style = SubElement(mark, "Style")
    _add(SubElement(style, "LineStyle"), color="ff" + bytes(colour[::-1]).hex(), width=_LINE_WIDTH)
    known = {key: str(value) for key, value in (fields or {}).items() if value is not None}
    if "<" in name:  # the usual balloon would show the name as HTML
        lines = [f"<b>{html.escape(name)}</b>", *(f"{key}: $[{key}]" for key in known)]
        _add(SubElement(style, "BalloonStyle"), text="<br>".join(lines))
    data = SubElement(mark, "ExtendedData")
    for key, text in known.items():  # shown as HTML too, so never a user's text
        _add(SubElement(data, "Data", name=key), value=text)
    is_point = len(vertices) == 1
    shape = SubElement(mark, "Point" if is_point else "LineString")
    _add(shape, **{"extrude" if is_point else "tessellate": "1"})
    coordinates = " ".join(f"{lon:.7f},{lat:.7f},{m:.2f}" for lon, lat, m in vertices)
    _add(shape, altitudeMode=altitude_mode, coordinates=coordinates)
    return mark


def folder(name: str, features: Iterable[Element]) -> Element:
    element = _named("Folder", name)
    element.extend(features)
    return element


def ground_overlay(name: str, description: str, image_name: str, bounds: Bounds) -> Element:
    """Lay an image whose pixels are even in latitude and longitude."""
    overlay = _named("GroundOverlay", name)
    _add(overlay, description=description)
    _add(SubElement(overlay, "Icon"), href=image_name)
    sides = {side: f"{getattr(bounds, side):.8f}" for side in ("north", "south", "east", "west")}
    _add(SubElement(overlay, "LatLonBox"), **sides)
    return overlay


def encode_kmz(
    name: str, features: Iterable[Element], images: Mapping[str, bytes] | None = None
) -> bytes:
    root, document = Element("kml", xmlns=_NAMESPACE), _named("Document", name)
    root.append(document)
    document.extend(features)
    members = {"doc.kml": tostring(root, "UTF-8", xml_declaration=True), **(images or {})}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for member, content in members.items():
            entry = zipfile.ZipInfo(member, _NO_DATE)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _named(tag: str, name: str) -> Element:
    element = Element(tag)
    _add(element, name=name)
    return element


def _add(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_XML.sub("?", text)
