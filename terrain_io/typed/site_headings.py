"""What one heading of a site or path table means, in English or French."""

import re
from dataclasses import dataclass

from terrain_io.support.headers import spell_angle_signs
from terrain_io.support.units import MHZ_PER_UNIT, split_unit


def _meanings(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, text in words.items() for word in text.split()}


_ENDS = _meanings(
    tx="tx from start transmitter transmit transmitting emetteur emission depart origin origine",
    rx="rx to end receiver receive receiving recepteur reception arrivee destination dest target",
)
_SHORT_ENDS = _meanings(tx="a 1", rx="b 2")
# The first that a heading has a word for is its quantity. "ground" is a height above sea level.
_QUANTITIES = _meanings(
    lat="lat latitude",
    lon="lon long lng longitude",
    easting="easting eastings abscisse",
    northing="northing northings ordonnee",
    zone="zone fuseau",
    frequency="frequency freq frequence",
    ground="amsl asl msl elevation elev ele altitude alt ground terrain",
    height="height ht hgt hauteur agl h",
    datum="datum",
    x="x",
    y="y",
    place="place mgrs coordinates coordinate coords coordonnees",
    name="name nom path link liaison trajet id",
)
_SUPPORTS = _meanings(antenna="antenna ant antenne aerial", mast="mast mat tower tour pylone pole")
_PARTS = _meanings(
    deg="d dd deg degree degrees degre degres",
    min="m mm min mins minute minutes",
    sec="ss sec secs second seconds seconde secondes",
    hemisphere="hem hemi hemis hemisphere dir direction ns ew eo ref",
    packed="dms ddmmss dddmmss mmss ddmm dddmm",
    unit="unit units unite unites uom",
)
_COMPASS = _meanings(N="n north nord", S="s south sud", E="e east est", W="w o west ouest")
_FILLERS = {"of", "the", "de", "du", "des", "la", "le", "l", "d", "en", "in", "at", "utm", "site"}
_FILLERS |= {"decimal", "decimale", "decimaux", "dec", "station", "center", "centre", "geodetic"}
_FILLERS |= {"point", "gps", "pos", "position", "location", "operating", "channel", "assigned"}
_RUN_TOGETHER = re.compile(
    r"(tx|rx|from|to|start|end|a|b|site|utm|dec)?(antenna|ant|mast)?"
    r"(latitude|longitude|lat|long|lon|lng|easting|northing|zone|height|ht|antenna|frequency|freq"
    r"|place|mgrs|coordinates|(?<=..)[xy])(degrees|deg|dd|dms|min|sec|dir|hem|ns|ew|km|ft|[dmsnew])?"
    r"(tx|rx|from|to|start|end|a|b)?"
)
_DATUM = re.compile(r"(?i)(nad|wgs)[ _-]?(?:19)?(27|83|84)(?:\W?csrs)?|epsg\W?4326")
_ABOVE_GROUND = re.compile(
    r"(?i)above[ _]?(the )?ground([ _]?level)?"
    r"|(au.dessus.du|hors|par.rapport.au).sol|(?<=hauteur).(au.)?sol\b|a\.g\.l"
)
_ABOVE_SEA = re.compile(r"(?i)above[ _]?(mean.?)?sea([ _]?level)?|niveau.*mer\b|a\.(m\.)?s\.l")
_GLUED_REFERENCE = re.compile(r"(?i)(?<![a-z])(tx|rx)?(rc|cor|ant|ah?|h)(agl|amsl)")
# Broadcasters give a radiation centre above the ground or the sea, so the heading must say which.
_RADIATION_CENTRE = re.compile(
    r"\b(rc|cor|acl|cent(er|re) ?line|rad(iation|iating)? (cent(er|re)|ctr)"
    r"|cent(er|re) (of radiation|de rayonnement))\b"
)
# Alone, "sol" may be the soil, and "structure" its kind.
_GROUND = re.compile(
    r"\b(gnd|grnd|ground level|(cote|niveau|altitude|alt|elevation|elev) (du |au )?(sol|terrain)"
    r"|(?<!antenna )(?<!ant )((tower|mast|structure) )?base(?= (elev|alt|a?msl|asl)))\b"
)
_STRUCTURE = re.compile(r"\bstruct(ure)?(?= (height|ht|hgt)\b)")
_OVER_AVERAGE_TERRAIN = re.compile(r"\b(e?haat|h?easm|heff|ahaat|average terrain)\b")
_SITE_HEIGHT = re.compile(r"^(?!.*agl).*(site (height|ht|hgt)|(height of|hauteur du) site)")


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    quantity: str  # a meaning in _QUANTITIES, or ""
    part: str  # a meaning in _PARTS, or "" for the whole
    end: str  # "tx", "rx" or ""
    compass: str  # the letters of the directions that it names
    unit: str | None
    datum: str
    support: str  # what a height is of: "antenna", "mast" or ""
    others: tuple[str, ...]  # the words that mean nothing to us
    words: tuple[str, ...] = ()  # all but its unit


def read_heading(index: int, text: str) -> Heading:
    datum = _DATUM.search(text)
    plain = _ABOVE_SEA.sub(" amsl ", _ABOVE_GROUND.sub(" agl ", _DATUM.sub(" ", text)))
    plain = _GLUED_REFERENCE.sub(_part_reference, plain)
    phrase = _STRUCTURE.sub("tower", _GROUND.sub("ground", " ".join(_words(plain))))
    if re.search(r"\b(agl|a?msl|asl)\b", phrase):
        phrase = _RADIATION_CENTRE.sub("antenna", phrase)
    words, unit = split_unit(phrase)
    named = {_QUANTITIES.get(word) for word in words}
    if "agl" in words:
        named.discard("ground")
    quantity = next((each for each in _QUANTITIES.values() if each in named), "")
    support = min((_SUPPORTS[word] for word in words if word in _SUPPORTS), default="")
    ends = [table[word] for table in (_ENDS, _SHORT_ENDS) for word in words if word in table]
    compass = "".join(sorted({_COMPASS[word] for word in words if word in _COMPASS}))
    parts = {_PARTS[word] for word in words if word in _PARTS}
    known = (_ENDS, _SHORT_ENDS, _QUANTITIES, _SUPPORTS, _PARTS, _COMPASS, _FILLERS)
    others = tuple(word for word in words if not any(word in each for each in known))
    if quantity in ("lat", "lon") and unit in ("m", "mm"):
        parts, unit = parts | {"min"}, None
    elif quantity == "height" and not support and _SITE_HEIGHT.search(" ".join(words)):
        quantity = "ground"
    elif not quantity and (
        _RADIATION_CENTRE.search(phrase) or _OVER_AVERAGE_TERRAIN.search(phrase)
    ):
        quantity = "height"
    elif quantity in ("", "name") and unit in MHZ_PER_UNIT:
        quantity = "frequency"
    elif not quantity and not others and not parts:
        quantity = _implied(words, compass, support)
    if quantity in ("height", "ground", "frequency"):
        others += tuple(parts - {"unit"} if "d" not in words else ())
        parts &= {"unit"}
    part = "packed" if "packed" in parts or {"deg", "min"} <= parts else min(parts, default="")
    datum_name = "" if not datum else "NAD27" if datum[2] == "27" else "WGS84"
    end = ends[0] if ends else ""
    return Heading(
        index,
        text.strip(),
        quantity,
        part,
        end,
        compass,
        unit,
        datum_name,
        support,
        others,
        tuple(words),
    )


def _part_reference(glued: re.Match[str]) -> str:
    """Spell out RCAGL, HAMSL and the like."""
    end, what, reference = (part.lower() for part in glued.groups(""))
    return f" {end} {'height' if what == 'h' else 'antenna'} {reference} "


def _words(text: str) -> list[str]:
    from_signs = re.sub(r"(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", spell_angle_signs(text))
    words, unit = split_unit(from_signs)
    split: list[str] = []
    for word in words:
        joined = _RUN_TOGETHER.fullmatch(word)
        split += filter(None, joined.groups()) if joined else [word]
    return [*split, f"({unit})"] if unit else split


def _implied(words: list[str], compass: str, support: str) -> str:
    """Find the quantity of a heading that names none, such as "mast", "UTM E" or "from"."""
    if support:
        return "height"
    if compass in ("E", "N") and ("utm" in words or max(map(len, words)) > 2):
        return "easting" if compass == "E" else "northing"
    return "place" if len(words) == 1 and words[0] in _ENDS else ""
