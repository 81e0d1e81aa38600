"""Where things are: the lattice, its pages and sheets, datums, places and grids."""
