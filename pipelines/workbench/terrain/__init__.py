"""Exploring a data base or a DEM: map tiles, and the answers to clicks."""
