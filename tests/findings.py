"""Asserting on findings by their codes. Check the facts in a message, and not its wording.

assert codes(summary) == ["clamped"]
assert "8190 m" in only(summary, "clamped").cause
"""

from terrain_io import Finding
from terrain_io.support.errors import findings_of


def findings(found):
    """Take the findings of a result, an error, parsed `--json`, or a collection of them."""
    if isinstance(found, Exception):
        return findings_of(found)
    if isinstance(found, dict):
        renamed = [{**each, "path": each["file"]} for each in found["findings"]]
        return [Finding(**{k: v for k, v in each.items() if k != "file"}) for each in renamed]
    return list(getattr(found, "findings", found))


def codes(found):
    """List the codes in order, of every severity."""
    return [each.code for each in findings(found)]


def only(found, code):
    """Return the one finding that has this code."""
    matching = [each for each in findings(found) if each.code == code]
    assert len(matching) == 1, f"{len(matching)} are {code!r}, among {findings(found)}"
    return matching[0]
