"""Choosing which of a file's bands or variables holds the heights, or the land-cover classes."""

import re
from collections.abc import Mapping

from terrain_io.raster.blocks import BlockRaster

_HEIGHT_WORDS = re.compile(
    r"(?<![a-z])(z|h|hgt|[eé]l[eé]v\w*|height|alt(itude)?|d[est]m|topo\w*|orog\w*|terrain"
    r"|band ?1)(?![a-z])"
)
_NOT_HEIGHT_WORDS = re.compile(
    r"err|std|sigma|uncert|accura|count|mask|flag|source|slope|aspect|shade|canopy|diff|change"
    r"|(?<!above )(?<!above the )geoid|ellipsoid|\b(min|max)(imum)?\b"
)
_CLASS_WORDS = re.compile(r"(?<![a-z])(class\w*|(land ?)?cover|lc|lulc|lccs|map|band ?1)(?![a-z])")
_NOT_CLASS_WORDS = re.compile(r"flag|count|qual|confid|prob|state|mask|change")
_MAX_NAMES_SHOWN = 12


def choose_heights(
    raster: BlockRaster, noun: str, labels: Mapping[str, str], default: str | None = None
) -> str:
    """Choose one of `labels`, which maps each candidate's name to the words that describe it.

    The user's `variable` comes first, then a sole candidate, then the one whose words suggest
    heights (or classes), then `default`. The last two are guesses, and give a warning. `noun` is
    what messages call a candidate, such as "band".
    """
    choices = ", ".join(
        f"{name} ({labels[name]})" if name.isdecimal() and labels[name] else name
        for name in list(labels)[:_MAX_NAMES_SHOWN]
    )
    remedy = f"Name one of {choices} with `variable` or --variable."
    if wanted := raster.overrides.variable:
        for name in sorted(labels, key=lambda name: name != wanted):  # An exact match goes first.
            if wanted.lower() in (name.lower(), _base_name(name), labels[name].lower()):
                return name
        raise raster.refusal(f"has no {noun} {wanted[:40]!r}", remedy, code="no-heights-field")
    if len(labels) == 1:
        return next(iter(labels))
    if raster.overrides.as_classes:
        what, guess = "classes", _guess_by_words(labels, _CLASS_WORDS, _NOT_CLASS_WORDS)
    else:
        what, guess = "heights", _guess_by_words(labels, _HEIGHT_WORDS, _NOT_HEIGHT_WORDS)
    if (chosen := guess or default) is None:
        raise raster.refusal(
            f"does not say which {noun} is the {what}", remedy, code="no-heights-field"
        )
    raster.warn(
        "assumed-classes" if raster.overrides.as_classes else "assumed-heights",
        f"its {what} were taken from {noun} {chosen}, of {choices}; `variable` chooses another",
    )
    return chosen


def _guess_by_words(
    labels: Mapping[str, str], words: re.Pattern[str], vetoes: re.Pattern[str]
) -> str | None:
    """Find the one candidate that its words single out, trying the strictest test first."""
    texts = {name: f"{name} {label}".lower().replace("_", " ") for name, label in labels.items()}
    likely = [
        name for name, text in texts.items() if words.search(text) and not vetoes.search(text)
    ]
    exact = [name for name in labels if words.fullmatch(_base_name(name).replace("_", " "))]
    shortlists = [exact]
    if likely:
        shortlists = [
            [name for name in likely if name in exact],
            [name for name in likely if "surface altitude" in texts[name]],  # This is CF's name.
            likely,
        ]
    return next((names[0] for names in shortlists if len(names) == 1), None)


def _base_name(name: str) -> str:
    """Drop the path of a variable's group, and lower the case."""
    return name.lower().rpartition("/")[2]
