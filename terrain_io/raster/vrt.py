"""What a VRT leaves unsaid: where its members lie, and what they say of their own values."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from terrain_io.raster.archives import Address

_MAX_BYTES = 2**28
_RESCALING = ("ScaleRatio", "ScaleOffset", "LUT", "Exponent", "PixelFunctionType")
WARPED_VOID = -32768


class Member(NamedTuple):
    name: str  # for GDAL
    band: int
    box: tuple[int, int, int, int] | None  # (top, bottom, left, right) in the VRT; None for all
    is_rescaled: bool  # by the VRT, so that its own unit no longer holds

    def meets(self, rows: slice, columns: slice) -> bool:
        top, bottom, left, right = self.box or (0, rows.stop, 0, columns.stop)
        return bool(
            top < rows.stop
            and rows.start < bottom
            and left < columns.stop
            and columns.start < right
        )


def read_members(path: Path, band: int | None = None) -> list[Member]:
    """List the rasters that a band, or any band, is read from. GDAL reports a faulty VRT."""
    try:
        root = ElementTree.fromstring(
            bytes(Address(str(path).removeprefix("/vsigzip/")).contents(_MAX_BYTES))
        )
        members = [
            Member(_name(each, path), band or 1, None, False) for each in root.iter("SourceDataset")
        ]
        for number, own in enumerate(root.findall("VRTRasterBand"), 1):
            for source in own.findall(".//*[SourceFilename]") if band in (None, number) else ():
                if source.tag != "Overview":
                    members.append(_member(source, own, path))
    except (ElementTree.ParseError, KeyError, ValueError):
        return []
    return members


def member_files(path: Path) -> list[str]:
    """List the local files behind names such as /vsizip/a.zip/b.tif and NETCDF:"a.nc":height."""
    files = []
    text = Address(str(path)).contents(_MAX_BYTES)[:].decode(errors="replace")
    raw = re.findall(r'<SourceFilename relativeToVRT="1">([^<]*)', text) if "VRTRaw" in text else []
    for name in [
        *(member.name for member in read_members(path)),
        *(str(path.parent / n) for n in raw),
    ]:
        inner = re.fullmatch(r'\w\w+:"?(.+?)"?:[^:]*', name)
        file = Path(re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", inner[1] if inner else name))
        is_grid_folder = (file / "hdr.adf").is_file()
        found = [file] if is_grid_folder else filter(Path.is_file, (file, *file.parents))
        files += [str(each.absolute()) for each in list(found)[:1]]
    return files


def with_voids_outside(path: Path) -> str | None:
    """Rewrite a warped VRT that has no nodata, where GDAL would give 0 m beyond its source."""
    root = ElementTree.parse(path).getroot()
    options, band = root.find("GDALWarpOptions"), root.find("VRTRasterBand")
    if options is None or band is None or options.find("DstAlphaBand") is not None:
        return None
    if not band.get("dataType", "").startswith(("Int16", "Int32", "Float")):
        return None
    for each in root.iter("SourceDataset"):
        each.text, each.attrib["relativeToVRT"] = _name(each, path), "0"
    for old in options.findall("Option[@name='INIT_DEST']"):
        options.remove(old)
    ElementTree.SubElement(options, "Option", name="INIT_DEST").text = str(WARPED_VOID)
    ElementTree.SubElement(band, "NoDataValue").text = str(WARPED_VOID)
    return ElementTree.tostring(root, "unicode")


def _member(source: ElementTree.Element, band: ElementTree.Element, path: Path) -> Member:
    box, target = None, source.find("DstRect")
    if target is not None:
        left, top, width, height = (
            float(target.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize")
        )
        box = round(top), round(top + height), round(left), round(left + width)
    is_rescaled = any(each.find(tag) is not None for each in (source, band) for tag in _RESCALING)
    number = source.findtext("SourceBand", "1").strip()
    name = _name(source.findall("SourceFilename")[0], path)
    return Member(name, int(number) if number.isdecimal() else 1, box, is_rescaled)


def _name(element: ElementTree.Element, path: Path) -> str:
    name = (element.text or "").strip()
    if element.get("relativeToVRT") != "1":
        return name
    folder = Path(str(path).removeprefix("/vsigzip/")).parent
    if part := re.fullmatch(r'(\w\w+):"?(.+?)"?:([^:]*)', name):
        return f'{part[1]}:"{folder / part[2]}":{part[3]}'
    return str(folder / name)
