"""Parse places as people write them: in degrees, in UTM, or as military grid references."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.angles import normalise_text, parse_latlon
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import SOUTHERN_FALSE_NORTHING_M, Datum, Pair
from terrain_io.geo.lattice import ZONE_COUNT, zone_of
from terrain_io.geo.military import (
    SQUARE_M,
    Utm,
    check_zone,
    is_in_band,
    military_readings,
    split_digits,
)
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import DataError, UsageError

MAX_PLACE_CHARACTERS = 200

# The longest form of a place has this many words: 45 57 19 N 78 4 23 W NAD27.
_MAX_WORDS = 9
_REMEDY = (
    "Write it like 45.955,-78.073 or 45 57 19 N 78 4 23 W, in UTM like 18 445.2 5030.2,"
    " or as a military reference like 22T CH703712."
)
_DATUM = re.compile(r"[ ,;(]*\b(NAD ?27|NAD ?83|WGS ?84)\b[ ,;:)]*")
_UTM = re.compile(
    r"(?:UTM ?)?(?:ZONE ?)?(\d{1,2}) ?([A-Z]?)[ ,;]+E? ?(\d{3,}(?:[.,]\d+)?) ?(?:K?M ?)?E?"
    r"[ ,;]+N? ?(-?\d+(?:[.,]\d+)?) ?(?:K?M ?)?N?",
    re.ASCII,
)
_EIGHT_DIGITS = re.compile(r"(\d{4}) ?(\d{4})", re.ASCII)


@dataclass(frozen=True)
class Place:
    """A point on the earth, with the text that named it.

    Parameters
    ----------
    lat, lon : float
        The point, in WGS84 degrees.
    text : str, optional
        What the user typed. It plays no part in comparing two places.

    Examples
    --------
    >>> print(Place(49.3, -123.1))
    49.30000,-123.10000
    """

    lat: float
    lon: float
    text: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.lat:.5f},{self.lon:.5f}"


PlaceLike: TypeAlias = Place | str | Sequence[float]


class SupportsPlaces(Protocol):
    """The part of a terrain's interface that is needed to parse a place on it."""

    datum: Datum

    @property
    def bounds(self) -> Bounds: ...

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools: ...

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair: ...


class _NoTerrainError(ValueError):
    """A place cannot be parsed without a terrain."""


def parse_place(place: PlaceLike, terrain: SupportsPlaces | None = None) -> Place:
    """Parse a place from text, or from a (lat, lon) pair.

    Parameters
    ----------
    place : str, (float, float) or Place
        Latitude and longitude, such as "45.955,-78.073" or "45 57 19 N 78 4 23 W"; UTM coordinates
        in kilometres or metres, such as "18 445.2 5030.2"; or a military reference, such as "22T
        CH703712". Latitudes and longitudes are WGS84 degrees unless the text names another datum,
        as in "49.3,-123.1 NAD27".
    terrain : Terrain, optional
        The terrain whose datum a grid reference is on. Without one, that datum is NAD27. Its
        coverage also settles a reference that can mean several places.

    Returns
    -------
    Place
        The point, in WGS84 degrees.

    Raises
    ------
    UsageError
        If it is in no form that is read, or is an 8-digit reference with no terrain.
    DataError
        If an 8-digit reference does not fit exactly one place on the terrain.

    Examples
    --------
    >>> print(parse_place("49 18 N 123 06 W"))
    49.30000,-123.10000
    """
    if isinstance(place, Place):
        return place
    try:
        if isinstance(place, str):
            return Place(*_parse_text(place, terrain), place.strip())
        lat, lon = map(float, place)
        if not (abs(lat) <= 90 and abs(lon) <= 360):
            raise ValueError("a pair is the latitude, then the longitude, in degrees")
    except (TypeError, ValueError) as error:
        reason = f": {error}" if str(error) else ""
        cause = f"{str(place)[:60]!r} is not a place{reason}"
        code = "needs-terrain" if isinstance(error, _NoTerrainError) else "bad-place"
        raise UsageError(cause, _REMEDY, code=code) from None
    return Place(lat, lon)


def parse_places(words: Sequence[str], terrain: SupportsPlaces | None = None) -> list[Place]:
    """Parse places from a command line, where an unquoted place arrives as several words."""
    places: list[Place] = []
    while words:
        place, count = _leading_place(words, terrain)
        places.append(place)
        words = words[count:]
    return places


def names_datum(text: str) -> bool:
    """Tell whether the text is just the name of NAD27, NAD83 or WGS84."""
    return bool(_DATUM.fullmatch(text.upper()))


def outside_error(place: Place, terrain: SupportsPlaces) -> DataError:
    """Make the error for a place with no height, suggesting any mistake that would explain it."""
    is_plain_degrees = not re.search(r"[^\d.,\s-]|\d \d", place.text)
    name = (place.text or str(place)) if is_plain_degrees else f"{place.text} ({place})"
    lat, lon = place.lat, place.lon
    mistakes = [
        (lat, -lon, f'Is a "{"west" if lon > 0 else "east"}" missing?'),
        (-lat, lon, f'Is a "{"south" if lat > 0 else "north"}" missing?'),
        (lon, lat, "Is the longitude first?"),
    ]
    cause = f"{name} is outside the data"
    for other_lat, other_lon, question in mistakes:
        if terrain.covers(other_lat, other_lon):
            remedy = f"{question} {Place(other_lat, other_lon)} is covered."
            return DataError(cause, remedy, code="no-height")
    area = terrain.bounds
    if area.meets(Bounds(lon, lat, lon, lat)):
        cause = f"{name} has no height: it is in a void, or outside the data"
        return DataError(cause, code="no-height")
    return DataError(cause, f"The data lies within {area}.", code="no-height")


def _leading_place(words: Sequence[str], terrain: SupportsPlaces | None) -> tuple[Place, int]:
    """Parse the place that the words begin with, and count the words that it takes.

    It is the first word if that is a whole place, and otherwise the longest run that is one.
    """
    is_datum_next = len(words) > 1 and names_datum(words[1])
    longest_first = range(min(len(words), _MAX_WORDS), 1, -1)
    for count in [2, 1, *longest_first] if is_datum_next else [1, *longest_first]:
        with suppress(UsageError):
            return parse_place(" ".join(words[:count]), terrain), count
    return parse_place(words[0], terrain), 1


def _parse_text(text: str, terrain: SupportsPlaces | None) -> tuple[float, float]:
    if len(text) > MAX_PLACE_CHARACTERS:
        raise ValueError(f"it is longer than {MAX_PLACE_CHARACTERS} characters")
    text, datum = _split_datum(normalise_text(text).strip("()[] "), terrain)
    if digits := _EIGHT_DIGITS.fullmatch(text):
        return _resolve_eight_digits(*split_digits(digits[1] + digits[2]), terrain)
    if latlon := parse_latlon(text):
        if not datum:
            return latlon
        lon, lat = datum.to_wgs84(lon=latlon[1], lat=latlon[0])
        return float(lat), float(lon)
    readings = military_readings(text) or _utm_readings(text)
    if not readings:
        raise ValueError
    places = [_to_latlon(utm, datum, terrain) for utm in readings]
    if len(places) > 1 and terrain:
        return next((place for place in places if terrain.covers(*place)), places[0])
    return places[0]


def _split_datum(text: str, terrain: SupportsPlaces | None) -> tuple[str, Datum | None]:
    match = _DATUM.search(text)
    if not match:
        return text, None
    shift = (terrain.datum if terrain else Datum()).shift
    return _DATUM.sub(" ", text, 1).strip(), Datum("NAD27" if "27" in match[1] else "WGS84", shift)


def _utm_readings(text: str) -> list[Utm]:
    """List the points that UTM text can mean, the likeliest first.

    There can be two, because the hemisphere may be missing, and S is both a band and the south.
    """
    match = _UTM.fullmatch(text)
    if not match:
        return []
    zone, letter = check_zone(int(match[1])), match[2]
    easting, northing = (float(number.replace(",", ".")) for number in match.group(3, 4))
    unit_m = 1000 if easting < 1000 else 1
    easting_m, northing_m = easting * unit_m, northing * unit_m
    if not (50_000 <= easting_m < 1e6 and abs(northing_m) <= SOUTHERN_FALSE_NORTHING_M):
        raise ValueError("its easting or northing is off the grid; give both in km, or both in m")
    northern, southern = northing_m, northing_m - SOUTHERN_FALSE_NORTHING_M
    if northing_m < 0 or letter == "N":
        northings_m = [northern]
    elif not letter:
        northings_m = [northern, southern]
    else:
        northings_m = [y for y in (northern, southern) if is_in_band(letter, easting_m, y)]
        if letter == "S":
            northings_m.append(southern)
    if not northings_m:
        raise ValueError(f"that northing is not in band {letter}")
    return [Utm(zone, easting_m, y) for y in northings_m]


def _to_latlon(
    utm: Utm, datum: Datum | None, terrain: SupportsPlaces | None
) -> tuple[float, float]:
    if terrain and not datum:
        lat, lon = terrain.utm_to_latlon(*utm)
    else:
        lat, lon = (datum or Datum()).utm_to_latlon(*utm)
    return float(lat), float(lon)


def _resolve_eight_digits(
    x_m: float, y_m: float, terrain: SupportsPlaces | None
) -> tuple[float, float]:
    """Place an 8-digit reference, which gives only the position within a 100 km square.

    Every square of the terrain is tried, and exactly one must have data there.
    """
    if terrain is None:
        raise _NoTerrainError("an 8-digit reference needs a terrain to say which square it is in")
    area = terrain.bounds
    # A degree of latitude spans about 1.1 squares, and two more are tried at each end.
    rows = np.arange(math.floor(area.south * 1.1) - 2, math.ceil(area.north * 1.1) + 3)
    columns = np.arange(1, 9)  # A zone's eastings lie between 100 km and 900 km.
    eastings_m, northings_m = np.meshgrid(columns * SQUARE_M + x_m, rows * SQUARE_M + y_m)
    first_zone, last_zone = zone_of([area.west, area.east]).tolist()
    found: list[tuple[float, float]] = []
    for step in range((last_zone - first_zone) % ZONE_COUNT + 1):
        zone = (first_zone + step - 1) % ZONE_COUNT + 1
        lat, lon = terrain.utm_to_latlon(zone, eastings_m, northings_m)
        fits = terrain.covers(lat, lon) & (zone_of(lon) == zone)
        found += zip(lat[fits].tolist(), lon[fits].tolist(), strict=True)
    if len(found) != 1:
        cause = f"that 8-digit reference fits {len(found) or 'no'} places in the data"
        remedy = "Give its zone and square too, like 18T VR 4520 3020, or its full UTM coordinates."
        raise DataError(cause, remedy, code="bad-place")
    return found[0]
