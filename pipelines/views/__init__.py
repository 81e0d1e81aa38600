"""The pictures."""

__all__: list[str] = []
