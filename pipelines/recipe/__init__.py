"""Reading and checking a recipe, the TOML file that names an output and its sources.

Builds, conversions and xarray all read recipes from here. Start at `load_recipe` in `reading.py`.
The `[gate]` and `[[export]]` tables have a module each, and the keys of a `[[source]]` are with its
kind, in `pipelines.sources`.
"""
