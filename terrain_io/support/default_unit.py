"""The unit of heights when the user names none, which gives way to any that a file states."""


class _DefaultUnit(str):
    """Equal to "m", which released signatures promise, yet told from an "m" that was asked for."""

    __slots__ = ()


DEFAULT_UNIT: str = _DefaultUnit("m")


def given_unit(unit: str | None) -> str | None:
    """Return the unit if the user named it, and None for the default."""
    return None if isinstance(unit, _DefaultUnit) else unit
