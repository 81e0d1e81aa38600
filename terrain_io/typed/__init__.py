"""Readers for the files that people type, or save from a spreadsheet.

There are four families, each with a module to start from:

- Tables of sites and radio paths: `sites`. The `site_*` modules work out what the headings and
  cells mean, and `placemarks` reads KML, GPX and GeoJSON. `checkpoints` and `corrections` are
  site tables with further columns.
- Hand-scaled map sheets: `nsline` for heights, `surface` for surface letters, and `catalogue` for
  lists of sheet names. They share the `sheet_*` modules.
- The files that go with a scanned map: `clicks`, `control_points` and `scan_settings`.
- Land-cover legends: `land_classes`.
"""
