"""The default unit of heights, which gives way to any unit that a file states."""


class _DefaultUnit(str):
    """A string that equals "m", but that can be told from an "m" which the user passed.

    Released signatures have the default `unit="m"`, so None cannot serve for "not given".
    """

    __slots__ = ()


DEFAULT_UNIT: str = _DefaultUnit("m")


def given_unit(unit: str | None) -> str | None:
    """Return the unit if the user named it, and None for the default."""
    return None if isinstance(unit, _DefaultUnit) else unit
