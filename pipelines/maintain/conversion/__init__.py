"""Converting between a data base and other formats."""

__all__: list[str] = []
