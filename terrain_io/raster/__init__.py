"""The one door to any DEM, its readers, and the one sampler."""
