"""Profiles in the formats that propagation models read."""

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
    """Encode `profile` as the text of a file for a propagation model.

    `form` is "pfl", for ITM, or "sg3", for ITU-R P.1812, which needs five points or more. Neither
    can mark a void, so one raises `DataError`.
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
    """Say what the files of this format will lack, and what was assumed for them."""
    links = [profile.path.link for profile in profiles]
    if form == "sg3":
        said = list(dict.fromkeys(f for each in profiles for f in climate_zones(each).findings))
        if not all(link.frequency_mhz for link in links):
            cause = "P.1812 needs a frequency, and NaN stands in its place"
            said.append(Finding.warning("radio-format", cause, "Give --frequency MHZ."))
        return said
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
    """Write a file in `folder` for each of `profiles`, and return their paths.

    `form` is "pfl" or "sg3", as for `encode_radio`. The files are numbered in order and named after
    their paths. All are checked before any is written, and none may replace one of `inputs`.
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
