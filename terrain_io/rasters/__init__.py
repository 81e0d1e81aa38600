"""Reading any elevation raster as a grid of posts in metres."""

__all__: list[str] = []
