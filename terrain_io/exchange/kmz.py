"""Writing KMZ files for Google Earth, with placemarks and images laid on the ground."""

import html
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from terrain_io.geo.bounds import Bounds

_NAMESPACE = "http://www.opengis.net/kml/2.2"
_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FIXED_ZIP_DATE = 1980, 1, 1, 0, 0, 0  # Equal content then gives equal bytes.
_LINE_WIDTH_PIXELS = "3"


def placemark(
    name: str,
    vertices: Sequence[Sequence[float]],
    *,
    altitude_mode: str = "clampToGround",
    colour: tuple[int, int, int] = (255, 255, 255),
    fields: Mapping[str, object] | None = None,
) -> Element:
    """Make a point with a line down to the ground, or a line, from WGS84 (lon, lat, metres).

    Google Earth shows the values of `fields` as HTML, so they must never be a user's text.
    """
    mark = _named_element("Placemark", name)
    style = SubElement(mark, "Style")
    opaque_abgr = "ff" + bytes(colour[::-1]).hex()
    _add_children(SubElement(style, "LineStyle"), color=opaque_abgr, width=_LINE_WIDTH_PIXELS)
    texts = {key: str(value) for key, value in (fields or {}).items() if value is not None}
    if "<" in name:  # The default balloon would show the name as HTML.
        lines = [f"<b>{html.escape(name)}</b>", *(f"{key}: $[{key}]" for key in texts)]
        _add_children(SubElement(style, "BalloonStyle"), text="<br>".join(lines))
    data = SubElement(mark, "ExtendedData")
    for key, text in texts.items():
        _add_children(SubElement(data, "Data", name=key), value=text)
    if len(vertices) == 1:
        shape = SubElement(mark, "Point")
        _add_children(shape, extrude="1")
    else:
        shape = SubElement(mark, "LineString")
        _add_children(shape, tessellate="1")
    coordinates = " ".join(f"{lon:.7f},{lat:.7f},{m:.2f}" for lon, lat, m in vertices)
    _add_children(shape, altitudeMode=altitude_mode, coordinates=coordinates)
    return mark


def folder(name: str, features: Iterable[Element]) -> Element:
    element = _named_element("Folder", name)
    element.extend(features)
    return element


def ground_overlay(name: str, description: str, image_name: str, bounds: Bounds) -> Element:
    """Make an overlay of an image whose pixels are evenly spaced in latitude and longitude."""
    overlay = _named_element("GroundOverlay", name)
    _add_children(overlay, description=description)
    _add_children(SubElement(overlay, "Icon"), href=image_name)
    sides = {side: f"{getattr(bounds, side):.8f}" for side in ("north", "south", "east", "west")}
    _add_children(SubElement(overlay, "LatLonBox"), **sides)
    return overlay


def encode_kmz(
    name: str, features: Iterable[Element], images: Mapping[str, bytes] | None = None
) -> bytes:
    """Encode a document of `features`, zipped together with the `images` that they name."""
    root, document = Element("kml", xmlns=_NAMESPACE), _named_element("Document", name)
    root.append(document)
    document.extend(features)
    members = {"doc.kml": tostring(root, "UTF-8", xml_declaration=True), **(images or {})}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for member, content in members.items():
            entry = zipfile.ZipInfo(member, _FIXED_ZIP_DATE)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _named_element(tag: str, name: str) -> Element:
    element = Element(tag)
    _add_children(element, name=name)
    return element


def _add_children(parent: Element, **texts: str) -> None:
    """Add a child for each keyword, with that tag and text."""
    for tag, text in texts.items():
        SubElement(parent, tag).text = _ILLEGAL_IN_XML.sub("?", text)
