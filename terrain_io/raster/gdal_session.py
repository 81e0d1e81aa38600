"""Calling GDAL with our settings, and turning its errors and warnings into ours."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from terrain_io.raster.archives import FETCH_AGAIN, is_other_archive
from terrain_io.support.errors import FormatError, NotARasterError
from terrain_io.support.findings import Finding

_OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,
    "DTED_VERIFY_CHECKSUM": "YES",
    "GTIFF_REPORT_COMPD_CS": "YES",  # Without this, a GeoTIFF's vertical CRS is dropped.
    # GDAL would cache a VRT's remote member for the life of the process, even if it changed.
    "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/:/vsis3/:/vsigs/:/vsiaz/",
}
# These warnings have no bearing on a height or its position. We apply a ZFACTOR ourselves.
_HARMLESS_WARNING = re.compile(
    r"Unknown field|Photometric|ExtraSamples|tags are not sorted|null byte|Incompatible type for"
    r"|Wrong data type|StripByteCounts|legacy Deflate|open option|ZFACTOR|COG layout|optimizations"
    r"|application_id|user_version|DeprecationWarning"
)
_thread_state = threading.local()


class _WarningCollector(logging.Handler):
    """Adds GDAL's warnings to the findings of the file that this thread is reading."""

    def emit(self, record: logging.LogRecord) -> None:
        text = re.sub(r"^CPLE_\w+( in |:)", "", " ".join(record.getMessage().split()))
        findings = getattr(_thread_state, "findings", None)
        if findings is not None and not _HARMLESS_WARNING.search(text):
            findings.add(Finding.warning("gdal-warning", f"GDAL warns: {text[:300]}"))


logging.getLogger("rasterio").addHandler(_WarningCollector(logging.WARNING))


@contextmanager
def reading(label: str, findings: set[Finding] | None = None) -> Iterator[None]:
    """Wrap GDAL calls on one file. Failures become `FormatError`, and warnings join `findings`."""
    previous = getattr(_thread_state, "findings", None)
    _thread_state.findings = findings
    try:
        with rasterio.Env(**_OPTIONS):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        raise _as_format_error(error, label) from error
    finally:
        _thread_state.findings = previous


def open_dataset(
    name: str, label: str, findings: set[Finding] | None = None, **options: int | str
) -> rasterio.DatasetReader:
    """Open GDAL's `name` with rasterio. `label` is what messages call the file."""
    if re.search("[\udc80-\udcff]", name):
        raise FormatError("has a name that is not UTF-8", "Rename it, for GDAL's sake.", path=label)
    with reading(label, findings), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(name, **options)


def _as_format_error(error: BaseException, label: str) -> FormatError:
    """Explain the root cause of a failure in GDAL, with a remedy."""
    while error.__cause__:
        error = error.__cause__
    reason = " ".join(str(error).split())
    if re.search(r"not recognized as (being in )?a supported file format", reason):
        if is_other_archive(label):
            return NotARasterError("is an archive that is not read", "Unpack it.", path=label)
        cause = "is not a raster that GDAL can read, or is cut short"
        return NotARasterError(cause, FETCH_AGAIN, path=label)
    if re.search("No such file|does not exist", reason):
        return FormatError(
            f"needs a file that is missing ({reason})",
            "Put it back.",
            path=label,
            code="missing-file",
        )
    if re.search("not configured|missing codec|not supported|unsupported", reason, re.IGNORECASE):
        remedy = "Save it again as a plain GeoTIFF."
        return FormatError(
            f"is in a form that this GDAL cannot read ({reason})",
            remedy,
            path=label,
            code="unsupported-format",
        )
    return FormatError(
        f"is cut short or damaged ({reason})", FETCH_AGAIN, path=label, code="damaged-file"
    )
