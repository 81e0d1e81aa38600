"""Parsing a GDAL VRT into its members, and rewriting it to read other files in their place."""

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from affine import Affine

from terrain_io.raster.archives import Address
from terrain_io.raster.text_grids import as_number
from terrain_io.raster.virtual_members import (
    Member,
    PixelBox,
    PixelGeoreference,
    VirtualRaster,
    resolve_member_name,
)
from terrain_io.support.errors import FormatError

MAX_VRT_BYTES = 2**28
_NONLINEAR_TAGS = ("LUT", "Exponent", "Kernel", "ColorTableComponent")
_FILE_NAME_TAGS = ("SourceFilename", "SourceDataset")
_MEMBER_FILE_TAGS = ("SourceProperties", "OpenOptions", "UseMaskBand")
_GRID_TAGS = ("SRS", "GeoTransform", "BlockXSize", "BlockYSize")
_FUNCTION_TAG_PREFIXES = ("PixelFunction", "BufferRadius", "Scale", "Offset")


class Vrt(VirtualRaster):
    """One band of a VRT. `gdal_text` is GDAL's copy of the XML, used if the file will not parse.

    `is_understood` is false if the members could not be worked out. `is_raw` marks a band that
    describes a raw binary file, and so has no members.
    """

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
            self._resolve_name(name_element, is_relative=each.get("subClass") == "VRTRawRasterBand")
            for each in self._root.iter()
            for name_element in each
            if name_element.tag in _FILE_NAME_TAGS
        ]

    def redirected_xml(self, files: Mapping[Member, str]) -> bytes:
        """Write the VRT as one band of floats that reads `files` in place of the members.

        NaN is the void in those files and in the result.
        """
        root = Element("VRTDataset", self._root.attrib)
        root.extend(each for each in self._root if each.tag in _GRID_TAGS)
        attributes = {**self._band.attrib, "band": "1", "dataType": "Float32"}
        band = ElementTree.SubElement(root, "VRTRasterBand", attributes)
        _set_child(band, "NoDataValue", "nan")
        if self.function:
            band.extend(each for each in self._band if each.tag.startswith(_FUNCTION_TAG_PREFIXES))
            _set_child(band, "SourceTransferType", "Float64")
        for member, file in files.items():
            source = deepcopy(self._sources[member])
            _remove_children(source, *_MEMBER_FILE_TAGS)
            name_tag = "SourceDataset" if member.is_warped else "SourceFilename"
            _set_child(source, name_tag, file).attrib = {"relativeToVRT": "0"}
            if member.is_warped:
                root.append(_use_nan_for_voids(source))
                continue
            if source.tag in ("SimpleSource", "NoDataFromMaskSource"):
                # A ComplexSource honours NODATA, which these kinds of source do not.
                source.tag = "ComplexSource"
            _set_child(source, "SourceBand", "1")
            _set_child(source, "NODATA", "nan")
            band.append(source)
        return bytes(ElementTree.tostring(root))

    def _find_sources(self, band: int) -> dict[Member, Element]:
        if self._warp is not None:
            return {self._warped_member(self._warp, band): self._warp}
        sources = [each for each in self._band if each.tag.endswith("Source")]
        if self._root.get("subClass") or self.is_raw:
            raise ValueError("this kind of VRT has no plain list of sources")
        return {self._mosaic_member(each): each for each in sources}

    def _mosaic_member(self, source: Element) -> Member:
        member = self._member(source, "SourceFilename")
        member.band = int(source.findtext("SourceBand", "1"))
        member.nodata = as_number(source.findtext("NODATA", "nan"))
        if self.function or any(source.find(tag) is not None for tag in _NONLINEAR_TAGS):
            member.gain = math.nan
            widths = source.findtext("Kernel/Size", "0"), self._band.findtext("BufferRadius", "0")
            self.reach_posts = max(self.reach_posts, *map(int, widths))
        elif source.find("ScaleRatio") is not None or source.find("ScaleOffset") is not None:
            member.gain = float(source.findtext("ScaleRatio", "1"))
        recorded = source.find("SourceProperties")
        if recorded is not None and "RasterXSize" in recorded.attrib:
            member.shape = int(recorded.attrib["RasterYSize"]), int(recorded.attrib["RasterXSize"])
        member.data_type = None if recorded is None else recorded.get("DataType")
        member.box, member_box = _box(source.find("DstRect")), _box(source.find("SrcRect"))
        member.to_member_pixels = Affine.identity()
        if member.box and member_box:
            member.to_member_pixels = _from_unit_square(member_box) @ ~_from_unit_square(member.box)
        return member

    def _warped_member(self, warp: Element, band: int) -> Member:
        member = self._member(warp, "SourceDataset")
        (mapping,) = warp.findall(f"BandList/BandMapping[@dst='{band}']")
        member.is_warped, member.band = True, int(mapping.get("src", band))
        member.nodata = as_number(mapping.findtext("SrcNoDataReal", "nan"))
        if (factor := float(warp.findtext("Option[@name='MULT_FACTOR_VERTICAL_SHIFT']", "1"))) != 1:
            member.gain = factor
        member.place = self._warp_georeference(warp, "SourceSRS", "SrcGeoTransform")
        self.place = self._warp_georeference(warp, "TargetSRS", "DstGeoTransform")
        return member

    def _warp_georeference(
        self, warp: Element, crs_tag: str, transform_tag: str
    ) -> PixelGeoreference | None:
        if not (numbers := warp.findtext(f".//{transform_tag}")):
            return None
        # A warp within one CRS names none, so the VRT's own applies.
        crs = warp.findtext(f".//{crs_tag}", self._root.findtext("SRS"))
        return PixelGeoreference(crs, Affine.from_gdal(*map(float, numbers.split(","))))

    def _member(self, source: Element, tag: str) -> Member:
        (name_element,) = source.findall(tag)
        options = {
            each.attrib["key"]: each.text or "" for each in source.findall("OpenOptions/OOI")
        }
        return Member(self._resolve_name(name_element), options=options)

    def _resolve_name(self, name_element: Element, *, is_relative: bool = False) -> str:
        """Resolve a file's name. `is_relative` is the default if there is no relativeToVRT."""
        name = (name_element.text or "").strip()
        attributes = {key.lower(): value for key, value in name_element.attrib.items()}
        if flag := attributes.get("relativetovrt"):
            is_relative = flag == "1"
        return resolve_member_name(self._name, name) if is_relative else name


def _parse(name: str, gdal_text: str) -> Element:
    with suppress(ElementTree.ParseError, FormatError, OSError):
        data = Address(name.removeprefix("/vsigzip/")).contents(MAX_VRT_BYTES)[:]
        return ElementTree.fromstring(data.decode("utf-8-sig", "replace").strip())
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(gdal_text)
    return Element("VRTDataset")


def _use_nan_for_voids(warp: Element) -> Element:
    """Make a warp read and write one band, with NaN for voids. GDAL would fill gaps with 0."""
    _remove_children(warp, "BandList", "SrcAlphaBand", "DstAlphaBand", "Option[@name='INIT_DEST']")
    _set_child(warp, "WorkingDataType", "Float32")
    ElementTree.SubElement(warp, "Option", name="INIT_DEST").text = "NO_DATA"
    bands = ElementTree.SubElement(warp, "BandList")
    mapping = ElementTree.SubElement(bands, "BandMapping", src="1", dst="1")
    _set_child(mapping, "SrcNoDataReal", "nan")
    _set_child(mapping, "DstNoDataReal", "nan")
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
    return Affine.translation(left, top) @ Affine.scale(right - left, bottom - top)


def _set_child(parent: Element, tag: str, text: str) -> Element:
    """Set the text of a child element, adding the child if there is none."""
    found = parent.find(tag)
    found = ElementTree.SubElement(parent, tag) if found is None else found
    found.text = text
    return found


def _remove_children(parent: Element, *paths: str) -> None:
    for child in [child for path in paths for child in parent.findall(path)]:
        parent.remove(child)
