"""A VRT's XML: its members, where they lie, and a form of it in which no void becomes 0."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from terrain_io.raster.archives import Address

MAX_VRT_BYTES = 2**28
_RESHAPING = ("LUT", "Exponent", "PixelFunctionType")
_NAMING = ("SourceFilename", "SourceDataset")

Box = tuple[float, float, float, float]  # top, bottom, left, right, in pixels


@dataclass(eq=False)
class Member:
    name: str  # for GDAL
    band: int
    box: Box | None  # in the VRT; None for all of it
    own_box: Box | None  # the same part, in the member
    gain: float | None  # what the VRT multiplies it by; None if it is copied, NaN if not linear
    naming: Element
    source: Element  # a mosaic's source, or a warp's band mapping

    @property
    def is_warped(self) -> bool:
        return self.source.tag == "BandMapping"

    def meets(self, window: Box | None) -> bool:
        if not (self.box and window):
            return True
        top, bottom, left, right = self.box
        return top < window[1] and window[0] < bottom and left < window[3] and window[2] < right

    def own_window(self, window: Box | None) -> Box | None:
        """Find the part of a mosaic's member that a window is read from; None for all of it."""
        if not (window and self.box and self.own_box):
            return None
        top, bottom, left, right = (
            self.own_box[first]
            + (edge - self.box[first])
            * (self.own_box[first + 1] - self.own_box[first])
            / (self.box[first + 1] - self.box[first] or 1)
            for first, edge in zip((0, 0, 2, 2), window, strict=True)
        )
        return top, bottom, left, right

    def skip(self, nodata: float, *, in_place_of: float | None = None) -> bool:
        """Have GDAL pass over this value, unless the VRT names another. Say if that is new."""
        tag = "SrcNoDataReal" if self.is_warped else "NODATA"
        said = self.source.findtext(tag)
        if said is not None and not (in_place_of is not None and _number(said) == in_place_of):
            return False
        if self.source.tag == "SimpleSource":
            self.source.tag = "ComplexSource"
        _put(self.source, tag, repr(nodata))
        return True


class Vrt:
    """One band of a VRT, or all of them. A faulty VRT has no members, and GDAL reports it."""

    def __init__(self, path: Path, band: int | None = None) -> None:
        self.members: list[Member] = []
        path = Path(str(path).removeprefix("/vsigzip/"))
        try:
            text = Address(str(path)).contents(MAX_VRT_BYTES)[:].decode("utf-8-sig", "replace")
            self._root = ElementTree.fromstring(text.strip())
            for each in self._root.iter():
                for naming in (child for child in each if child.tag in _NAMING):
                    is_raw = each.get("subClass") == "VRTRawRasterBand"
                    if naming.get("relativeToVRT", str(int(is_raw))) == "1":
                        naming.text = _joined(path.parent, (naming.text or "").strip())
                        naming.set("relativeToVRT", "0")
            for number, own in enumerate(self._root.findall("VRTRasterBand"), 1):
                if band in (None, number):
                    self.members += self._members_of(own, number)
        except (ElementTree.ParseError, KeyError, ValueError):
            self._root, self.members = Element("VRTDataset"), []

    def names(self) -> list[str]:
        """List everything that it reads, masks and overviews too."""
        return [(each.text or "").strip() for tag in _NAMING for each in self._root.iter(tag)]

    def with_voids(self) -> bytes:
        """Write it with bands of floats that start as voids. GDAL starts them as 0."""
        bands, options = self._root.findall("VRTRasterBand"), self._root.find("GDALWarpOptions")
        for band in bands:
            if (
                band.get("subClass") == "VRTRawRasterBand"
                or band.findtext("ColorInterp") == "Alpha"
            ):
                continue
            if band.get("dataType") != "Float64":
                band.set("dataType", "Float32")
            _put(band, "NoDataValue", band.findtext("NoDataValue") or "nan")
            _put(band, "HideNoDataValue", "0")
        if options is not None:
            if options.findtext("WorkingDataType") != "Float64":
                _put(options, "WorkingDataType", "Float32")
            for old in options.findall("Option[@name='INIT_DEST']"):
                options.remove(old)
            ElementTree.SubElement(options, "Option", name="INIT_DEST").text = "NO_DATA"
            for mapping, band in zip(options.iter("BandMapping"), bands, strict=False):
                _put(mapping, "DstNoDataReal", band.findtext("NoDataValue") or "nan")
        return bytes(ElementTree.tostring(self._root))

    def _members_of(self, band: Element, number: int) -> list[Member]:
        options = self._root.find("GDALWarpOptions")
        if options is None:
            sources = band.findall("*[SourceFilename]")
            return [_in_mosaic(each, band) for each in sources if each.tag != "Overview"]
        factor = options.findtext("Option[@name='MULT_FACTOR_VERTICAL_SHIFT']")
        gain = float(factor) if factor and float(factor) != 1 else None
        return [
            Member(
                (naming.text or "").strip(),
                int(to.get("src", number)),
                None,
                None,
                gain,
                naming,
                to,
            )
            for naming in options.findall("SourceDataset")
            for to in options.findall(f"BandList/BandMapping[@dst='{number}']")
        ]


def member_files(path: Path) -> list[str]:
    """List the local files behind names such as /vsizip/a.zip/b.tif and NETCDF:"a.nc":height."""
    files = []
    for name in Vrt(path).names():
        inner = re.fullmatch(r'\w\w+:"?(.+?)"?:[^:]*', name)
        file = Path(re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", inner[1] if inner else name))
        is_grid_folder = (file / "hdr.adf").is_file()
        found = [file] if is_grid_folder else filter(Path.is_file, (file, *file.parents))
        files += [str(each.absolute()) for each in list(found)[:1]]
    return files


def _in_mosaic(source: Element, band: Element) -> Member:
    gain = None
    if any(each.find(tag) is not None for each in (source, band) for tag in _RESHAPING):
        gain = math.nan
    elif source.find("ScaleRatio") is not None or source.find("ScaleOffset") is not None:
        gain = float(source.findtext("ScaleRatio", "1"))
    number, naming = source.findtext("SourceBand", "1").strip(), source.findall("SourceFilename")[0]
    boxes = _box(source.find("DstRect")), _box(source.find("SrcRect"))
    name = (naming.text or "").strip()
    return Member(name, int(number) if number.isdecimal() else 1, *boxes, gain, naming, source)


def _box(rectangle: Element | None) -> Box | None:
    if rectangle is None:
        return None
    left, top, width, height = (
        float(rectangle.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize")
    )
    return top, top + height, left, left + width


def _joined(folder: Path, name: str) -> str:
    if part := re.fullmatch(r'(\w\w+):"?(.+?)"?:([^:]*)', name):
        return f'{part[1]}:"{folder / part[2]}":{part[3]}'
    return str(folder / name)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _put(parent: Element, tag: str, text: str) -> None:
    found = parent.find(tag)
    (ElementTree.SubElement(parent, tag) if found is None else found).text = text
