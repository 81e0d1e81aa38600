"""Rasters as sources: finding the files, joining them and sampling them at the nodes."""

__all__: list[str] = []
