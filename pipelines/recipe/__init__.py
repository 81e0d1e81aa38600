"""The recipe's tables, checked. Builds, conversions and xarray all read recipes from here.

Start at `reading.py`. A source's keys are with its kind, in `pipelines/sources/`.
"""
