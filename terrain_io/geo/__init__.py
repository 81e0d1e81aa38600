"""Where things are: the lattice, its pages and sheets, and datums."""

__all__: list[str] = []
