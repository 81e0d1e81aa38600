"""Many rasters as one source: found, checked, placed, and sampled at the nodes."""
