"""A VRT's XML: its members, and a form of it that reads other files in their place."""

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from affine import Affine

from terrain_io.raster.archives import Address
from terrain_io.raster.members import GridPlace, Member, MemberList, PixelBox, beside
from terrain_io.raster.text_grids import as_number
from terrain_io.support.errors import FormatError

MAX_VRT_BYTES = 2**28
_RESHAPING = ("LUT", "Exponent", "Kernel", "ColorTableComponent")
_NAMING = ("SourceFilename", "SourceDataset")
_OF_THE_FILE = ("SourceProperties", "OpenOptions", "UseMaskBand")
_OF_THE_GRID = ("SRS", "GeoTransform", "BlockXSize", "BlockYSize")
_OF_A_FUNCTION = ("PixelFunction", "BufferRadius", "Scale", "Offset")  # how their tags begin


class Vrt(MemberList):
    """One band of a VRT. `gdal_text` is GDAL's own copy, for a VRT that is no well-formed file."""

    def __init__(self, name: str, band: int = 1, gdal_text: str = "") -> None:
        self._name, self._root = name, _parse(name, gdal_text)
        bands = self._root.findall("VRTRasterBand")
        self._band = bands[band - 1] if band <= len(bands) else Element("VRTRasterBand")
        self._warp = self._root.find("GDALWarpOptions")
        self.is_raw = self._band.get("subClass") == "VRTRawRasterBand"
        self.function = self._band.findtext("PixelFunctionType")
        self.is_filtered = self._band.find("KernelFilteredSource") is not None
        self._sources: dict[Member, Element] = {}
        self.is_understood = False
        with suppress(KeyError, ValueError, ZeroDivisionError, TypeError):
            self._sources = self._find_sources(band)
            self.is_understood = bool(bands)
        self.members = list(self._sources)

    def names(self) -> list[str]:
        return [
            self._resolved(naming, is_relative=each.get("subClass") == "VRTRawRasterBand")
            for each in self._root.iter()
            for naming in each
            if naming.tag in _NAMING
        ]

    def reading(self, files: Mapping[Member, str]) -> bytes:
        """Write it as one band of floats, made from these files, in which NaN is a void."""
        root = Element("VRTDataset", self._root.attrib)
        root.extend(each for each in self._root if each.tag in _OF_THE_GRID)
        kind = {**self._band.attrib, "band": "1", "dataType": "Float32"}
        band = ElementTree.SubElement(root, "VRTRasterBand", kind)
        _put(band, "NoDataValue", "nan")
        if self.function:
            band.extend(each for each in self._band if each.tag.startswith(_OF_A_FUNCTION))
            _put(band, "SourceTransferType", "Float64")
        for member, file in files.items():
            source = deepcopy(self._sources[member])
            _drop(source, *_OF_THE_FILE)
            _put(source, _NAMING[member.is_warped], file).attrib = {"relativeToVRT": "0"}
            if member.is_warped:
                root.append(_with_voids(source))
                continue
            if source.tag in ("SimpleSource", "NoDataFromMaskSource"):
                source.tag = "ComplexSource"
            _put(source, "SourceBand", "1")
            _put(source, "NODATA", "nan")
            band.append(source)
        return bytes(ElementTree.tostring(root))

    def _find_sources(self, band: int) -> dict[Member, Element]:
        if self._warp is not None:
            return {self._warped(self._warp, band): self._warp}
        sources = [each for each in self._band if each.tag.endswith("Source")]
        if self._root.get("subClass") or self.is_raw:
            raise ValueError
        return {self._in_mosaic(each): each for each in sources}

    def _in_mosaic(self, source: Element) -> Member:
        member = self._member(source, "SourceFilename")
        member.band = int(source.findtext("SourceBand", "1"))
        member.nodata = as_number(source.findtext("NODATA", "nan"))
        if self.function or any(source.find(tag) is not None for tag in _RESHAPING):
            member.gain = math.nan
            widths = source.findtext("Kernel/Size", "0"), self._band.findtext("BufferRadius", "0")
            self.reach_posts = max(self.reach_posts, *map(int, widths))
        elif source.find("ScaleRatio") is not None or source.find("ScaleOffset") is not None:
            member.gain = float(source.findtext("ScaleRatio", "1"))
        recorded = source.find("SourceProperties")
        if recorded is not None and "RasterXSize" in recorded.attrib:
            member.shape = int(recorded.attrib["RasterYSize"]), int(recorded.attrib["RasterXSize"])
        member.data_type = None if recorded is None else recorded.get("DataType")
        member.box, own_box = _box(source.find("DstRect")), _box(source.find("SrcRect"))
        member.to_own_pixels = Affine.identity()
        if member.box and own_box:
            member.to_own_pixels = _from_unit_square(own_box) @ ~_from_unit_square(member.box)
        return member

    def _warped(self, warp: Element, band: int) -> Member:
        member = self._member(warp, "SourceDataset")
        (mapping,) = warp.findall(f"BandList/BandMapping[@dst='{band}']")
        member.is_warped, member.band = True, int(mapping.get("src", band))
        member.nodata = as_number(mapping.findtext("SrcNoDataReal", "nan"))
        if (factor := float(warp.findtext("Option[@name='MULT_FACTOR_VERTICAL_SHIFT']", "1"))) != 1:
            member.gain = factor
        own_crs = self._root.findtext("SRS")  # a warp within one CRS names none
        member.place, self.place = (
            GridPlace(
                warp.findtext(f".//{crs}", own_crs),
                Affine.from_gdal(*map(float, numbers.split(","))),
            )
            if (numbers := warp.findtext(f".//{end}GeoTransform"))
            else None
            for crs, end in (("SourceSRS", "Src"), ("TargetSRS", "Dst"))
        )
        return member

    def _member(self, source: Element, tag: str) -> Member:
        (naming,) = source.findall(tag)
        options = {
            each.attrib["key"]: each.text or "" for each in source.findall("OpenOptions/OOI")
        }
        return Member(self._resolved(naming), options=options)

    def _resolved(self, naming: Element, *, is_relative: bool = False) -> str:
        name = (naming.text or "").strip()
        said = {key.lower(): value for key, value in naming.attrib.items()}.get("relativetovrt")
        return beside(self._name, name) if said == "1" or (is_relative and not said) else name


def _parse(name: str, gdal_text: str) -> Element:
    with suppress(ElementTree.ParseError, FormatError, OSError):
        data = Address(name.removeprefix("/vsigzip/")).contents(MAX_VRT_BYTES)[:]
        return ElementTree.fromstring(data.decode("utf-8-sig", "replace").strip())
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(gdal_text)
    return Element("VRTDataset")


def _with_voids(warp: Element) -> Element:
    """Have a warp read and write one band, and start it as voids. GDAL starts it as 0."""
    _drop(warp, "BandList", "SrcAlphaBand", "DstAlphaBand", "Option[@name='INIT_DEST']")
    _put(warp, "WorkingDataType", "Float32")
    ElementTree.SubElement(warp, "Option", name="INIT_DEST").text = "NO_DATA"
    bands = ElementTree.SubElement(warp, "BandList")
    mapping = ElementTree.SubElement(bands, "BandMapping", src="1", dst="1")
    _put(mapping, "SrcNoDataReal", "nan")
    _put(mapping, "DstNoDataReal", "nan")
    return warp


def _box(rectangle: Element | None) -> PixelBox | None:
    if rectangle is None:
        return None
    left, top, width, height = (
        float(rectangle.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize")
    )
    return (top, top + height, left, left + width) if min(width, height) > 0 else None


def _from_unit_square(box: PixelBox) -> Affine:
    top, bottom, left, right = box
    return Affine(right - left, 0, left, 0, bottom - top, top)


def _put(parent: Element, tag: str, text: str) -> Element:
    found = parent.find(tag)
    found = ElementTree.SubElement(parent, tag) if found is None else found
    found.text = text
    return found


def _drop(parent: Element, *paths: str) -> None:
    for child in [child for path in paths for child in parent.findall(path)]:
        parent.remove(child)
