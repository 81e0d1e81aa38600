"""The English and French words and phrases that occur in the headings of site tables.

Each table maps a word, in lower case and without accents, to its meaning. To teach the reader a
new spelling, add it here.
"""

import re


def _meaning_by_word(**words_by_meaning: str) -> dict[str, str]:
    return {word: meaning for meaning, words in words_by_meaning.items() for word in words.split()}


# A heading with words for several quantities has the one that is listed first. An "altitude" is any
# height above sea level, the ground's or an antenna's. A "height" is one above the ground.
QUANTITIES = _meaning_by_word(
    lat="lat latitude",
    lon="lon long lng longitude",
    easting="easting eastings abscisse",
    northing="northing northings ordonnee",
    zone="zone fuseau",
    frequency="frequency freq frequence",
    altitude="amsl asl msl elevation elev ele altitude alt ground terrain",
    height="height ht hgt hauteur agl h",
    datum="datum",
    x="x",
    y="y",
    place="place mgrs coordinates coordinate coords coordonnees",
    name="name nom path link liaison trajet id",
)
# A quantity may be spread over several columns, each with one of these parts. A "packed" angle has
# its degrees, minutes and seconds in one cell.
PARTS = _meaning_by_word(
    deg="d dd deg degree degrees degre degres",
    min="m mm min mins minute minutes",
    sec="ss sec secs second seconds seconde secondes",
    hemisphere="hem hemi hemis hemisphere dir direction ns ew eo ref",
    packed="dms ddmmss dddmmss mmss ddmm dddmm",
    unit="unit units unite unites uom",
)
# A radio path has two ends, the transmitter's and the receiver's.
PATH_ENDS = _meaning_by_word(
    tx="tx from start transmitter transmit transmitting emetteur emission depart origin origine",
    rx="rx to end receiver receive receiving recepteur reception arrivee destination dest target",
)
# These mark an end too, as in "lat1" and "Site B", but by themselves they name no place.
PATH_END_MARKS = _meaning_by_word(tx="a 1", rx="b 2")
STRUCTURES = _meaning_by_word(
    antenna="antenna ant antenne aerial",
    mast="mast mat tower tour pylone pole",
)
COMPASS_POINTS = _meaning_by_word(
    N="n north nord", S="s south sud", E="e east est", W="w o west ouest"
)
# These words do not change what a column holds.
_FILLERS = {"of", "the", "de", "du", "des", "la", "le", "l", "d", "en", "in", "at", "utm", "site"}
_FILLERS |= {"decimal", "decimale", "decimaux", "dec", "station", "center", "centre", "geodetic"}
_FILLERS |= {"point", "gps", "pos", "position", "location", "operating", "channel", "assigned"}
KNOWN_WORDS = _FILLERS.union(
    QUANTITIES, PARTS, PATH_ENDS, PATH_END_MARKS, STRUCTURES, COMPASS_POINTS
)

# The next four patterns are matched against a heading as it was typed.
DATUM = re.compile(r"(?i)(nad|wgs)[ _-]?(?:19)?(27|83|84)(?:\W?csrs)?|epsg\W?4326")
ABOVE_GROUND = re.compile(
    r"(?i)above[ _]?(the )?ground([ _]?level)?"
    r"|(au.dessus.du|hors|par.rapport.au).sol|(?<=hauteur).(au.)?sol\b|a\.g\.l"
)
ABOVE_SEA = re.compile(r"(?i)above[ _]?(mean.?)?sea([ _]?level)?|niveau.*mer\b|a\.(m\.)?s\.l")
# In RCAGL or TXHAMSL, the groups are the path's end, what is measured, and from what.
HEIGHT_ACRONYM = re.compile(r"(?i)(?<![a-z])(tx|rx)?(rc|cor|ant|ah?|h)(agl|amsl)")

# Each group is one of the words that are run together in a name like "txlatdeg".
COMPOUND_WORD = re.compile(
    r"(tx|rx|from|to|start|end|a|b|site|utm|dec)?(antenna|ant|mast)?"
    r"(latitude|longitude|lat|long|lon|lng|easting|northing|zone|height|ht|antenna|frequency|freq"
    r"|place|mgrs|coordinates|(?<=..)[xy])(degrees|deg|dd|dms|min|sec|dir|hem|ns|ew|km|ft|[dmsnew])?"
    r"(tx|rx|from|to|start|end|a|b)?"
)

# The remaining patterns are matched against a heading's words, joined by single spaces.
HEIGHT_REFERENCE = re.compile(r"\b(agl|a?msl|asl)\b")
RADIATION_CENTRE = re.compile(
    r"\b(rc|cor|acl|cent(er|re) ?line|rad(iation|iating)? (cent(er|re)|ctr)"
    r"|cent(er|re) (of radiation|de rayonnement))\b"
)
# The word "sol" counts only after a word for a height, because by itself it may mean the soil.
GROUND_LEVEL = re.compile(
    r"\b(gnd|grnd|ground level|(cote|niveau|altitude|alt|elevation|elev) (du |au )?(sol|terrain)"
    r"|(?<!antenna )(?<!ant )((tower|mast|structure) )?base(?= (elev|alt|a?msl|asl)))\b"
)
# A column that is headed just "structure" may hold the kind of structure.
STRUCTURE_BEFORE_HEIGHT = re.compile(r"\bstruct(ure)?(?= (height|ht|hgt)\b)")
ABOVE_AVERAGE_TERRAIN = re.compile(r"\b(e?haat|h?easm|heff|ahaat|average terrain)\b")
# A "site height" is the ground's above sea level, unless the heading also says AGL.
SITE_HEIGHT = re.compile(r"^(?!.*agl).*(site (height|ht|hgt)|(height of|hauteur du) site)")
