"""Write profiles as input files for propagation models: PFL for ITM, and SG3 for ITU-R P.1812."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pipelines.analysis.clutter import Clutter
from pipelines.analysis.paths import describe_gaps
from pipelines.analysis.profiles import Profile
from pipelines.analysis.radio_zones import climate_zones
from terrain_io.exchange.radio import MIN_SG3_POINTS, Sg3Path, encode_pfl, encode_sg3
from terrain_io.support.errors import DataError, StrPath, UsageError
from terrain_io.support.findings import Finding
from terrain_io.support.writer import check_outputs, write_atomically

_SUFFIXES = {"pfl": ".pfl", "sg3": ".csv"}


def encode_radio(profile: Profile, form: str) -> str:
    """Encode a profile as the text of an input file for a propagation model.

    Parameters
    ----------
    profile : Profile
        The ground along the path.
    form : {"pfl", "sg3"}
        The format: "pfl" for the Longley-Rice model (ITM), or "sg3" for ITU-R P.1812.

    Returns
    -------
    str
        The content of the file.

    Raises
    ------
    DataError
        If any height is unknown, because neither format can mark a void.
    UsageError
        If the format is not known, or if an SG3 profile has fewer than five points.

    Examples
    --------
    A PFL file starts with the number of steps and their length in metres.

    >>> path = profile("sample/db", "49.3,-123.1", "49.2,-124.0")
    >>> encode_radio(path, "pfl")
    '133,499.7...'
    """
    path, link = profile.path, profile.path.link
    if form not in _SUFFIXES:
        raise UsageError(f"{form!r} is not a radio format", "Use pfl or sg3.")
    if np.isnan(profile.elevation_m).any():
        raise DataError(
            f"{path.label} has no heights at {describe_gaps(profile.gaps_km)},"
            f" and {form.upper()} cannot mark a void",
            "Shorten the path, fill the void, or use --format csv.",
            code="partial-coverage",
        )
    if form == "pfl":
        return encode_pfl(profile.step_m, profile.elevation_m)
    if len(profile.distance_m) < MIN_SG3_POINTS:
        raise UsageError(f"SG3 needs at least {MIN_SG3_POINTS} points", "Take shorter steps.")
    return encode_sg3(
        Sg3Path(
            name=path.name,
            start=path.start,
            end=path.end,
            distance_m=profile.distance_m,
            elevation_m=profile.elevation_m,
            surface=profile.surface,
            zones=climate_zones(profile).numbers,
            tx_height_m=link.tx_height_m,
            rx_height_m=link.rx_height_m,
            frequency_mhz=link.frequency_mhz,
            polarisation=link.polarisation,
            erp_dbw=link.erp_dbw,
            time_percent=link.time_percent,
            cover_heights_m=(link.clutter or Clutter()).heights_m,
        )
    )


def radio_warnings(profiles: Sequence[Profile], form: str) -> list[Finding]:
    """Warn of what files in this format leave out, and of what was assumed to write them."""
    links = [profile.path.link for profile in profiles]
    if form == "sg3":
        findings = list(dict.fromkeys(f for each in profiles for f in climate_zones(each).findings))
        if not all(link.frequency_mhz for link in links):
            cause = "P.1812 needs a frequency, and NaN stands in its place"
            findings.append(Finding.warning("radio-format", cause, "Give --frequency MHZ."))
        return findings
    if form == "pfl" and any(link.clutter for link in links):
        return [Finding.warning("radio-format", "PFL holds the bare ground, without the clutter")]
    return []


def write_radio_files(
    profiles: Iterable[Profile],
    folder: StrPath,
    form: str,
    *,
    overwrite: bool = False,
    inputs: Iterable[StrPath] = (),
) -> list[Path]:
    """Write an input file for a propagation model for each of several profiles.

    Every profile and file name is checked before the first file is written.

    Parameters
    ----------
    profiles : iterable of Profile
        The profiles to write.
    folder : path
        The folder to write them in. The files are numbered in order and named after their paths.
    form : {"pfl", "sg3"}
        The format: "pfl" for the Longley-Rice model (ITM), or "sg3" for ITU-R P.1812.
    overwrite : bool, default False
        Whether to replace files that already exist.
    inputs : iterable of path, optional
        Files that must never be replaced, such as the table that the paths came from.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    DataError
        If any height is unknown, because neither format can mark a void.
    UsageError
        If the format is not known, or if an SG3 profile has fewer than five points.
    OutputError
        If a file exists and `overwrite` is false, or if it is one of the `inputs`.

    Examples
    --------
    >>> profiles = profile_many("sample/db", radials("49.3,-123.1", [0, 90], range_km=10))
    >>> [file.name for file in write_radio_files(profiles, "radials", "pfl")]
    ['0001-0.pfl', '0002-90.pfl']
    """
    texts = {}
    for number, profile in enumerate(profiles, 1):
        text = encode_radio(profile, form)
        name = re.sub(r"\W+", "_", profile.path.name)[:50].strip("_") or "path"
        path = Path(folder, f"{number:04d}-{name}{_SUFFIXES[form]}")
        texts[path] = text
    check_outputs(*texts, overwrite=overwrite, inputs=inputs)
    for path, text in texts.items():
        write_atomically(path, text)
    return list(texts)
