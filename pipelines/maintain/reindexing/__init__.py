"""Writing data files again in canonical form."""

__all__: list[str] = []
