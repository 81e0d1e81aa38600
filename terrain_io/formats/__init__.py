"""One module for each file format."""

__all__: list[str] = []
