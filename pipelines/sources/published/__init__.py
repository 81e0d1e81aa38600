"""Rasters that others publish: named data sets, and STAC catalogues."""
