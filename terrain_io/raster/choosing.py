"""Choosing the heights or classes among a file's bands or variables, and saying which."""

import re
from collections.abc import Mapping

from terrain_io.raster.blocks import BlockRaster

_HEIGHTS = re.compile(
    r"(?<![a-z])(z|h|hgt|[eé]l[eé]v\w*|height|alt(itude)?|d[est]m|topo\w*|orog\w*|terrain"
    r"|band ?1)(?![a-z])"
)
_NOT_HEIGHTS = re.compile(
    r"err|std|sigma|uncert|accura|count|mask|flag|source|slope|aspect|shade|canopy|diff|change"
    r"|(?<!above )(?<!above the )geoid|ellipsoid|\b(min|max)(imum)?\b"
)
_CLASSES = re.compile(r"(?<![a-z])(class\w*|(land ?)?cover|lc|lulc|lccs|map|band ?1)(?![a-z])")
_NOT_CLASSES = re.compile(r"flag|count|qual|confid|prob|state|mask|change")
_MOST_NAMED = 12


def choose_heights(
    raster: BlockRaster, noun: str, labels: Mapping[str, str], default: str | None = None
) -> str:
    """Pick the user's choice, else the only one, else the one named like heights, else `default`.

    `labels` gives each one's name, and the words that describe it.
    """
    names = list(labels)
    choices = ", ".join(
        f"{name} ({labels[name]})" if name.isdecimal() and labels[name] else name
        for name in names[:_MOST_NAMED]
    )
    remedy = f"Name one of {choices} with `variable` or --variable."
    if wanted := raster.overrides.variable:
        for name in sorted(names, key=lambda name: name != wanted):
            if wanted.lower() in (
                name.lower(),
                name.lower().rpartition("/")[2],
                labels[name].lower(),
            ):
                return name
        raise raster.refusal(f"has no {noun} {wanted[:40]!r}", remedy, code="no-heights-field")
    if len(names) == 1:
        return names[0]
    described = {name: f"{name} {labels[name]}".lower().replace("_", " ") for name in names}
    what, like, unlike = "heights", _HEIGHTS, _NOT_HEIGHTS
    if raster.overrides.as_classes:
        what, like, unlike = "classes", _CLASSES, _NOT_CLASSES
    likely = [n for n, text in described.items() if like.search(text) and not unlike.search(text)]
    plain = [n for n in names if like.fullmatch(n.lower().rpartition("/")[2].replace("_", " "))]
    by_standard_name = [name for name in likely if "surface altitude" in described[name]]
    plainly = [name for name in likely if name in plain]
    ranks = (plainly, by_standard_name, likely) if likely else (plain,)
    chosen = next((each[0] for each in ranks if len(each) == 1), default)
    if chosen is None:
        raise raster.refusal(
            f"does not say which {noun} is the {what}", remedy, code="no-heights-field"
        )
    raster.warn(
        "assumed-classes" if raster.overrides.as_classes else "assumed-heights",
        f"its {what} were taken from {noun} {chosen}, of {choices}; `variable` chooses another",
    )
    return chosen
