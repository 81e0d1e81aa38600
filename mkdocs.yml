site_name: crc-terrain
strict: true
use_directory_urls: false # This lets the site be read from a folder.
theme:
  name: readthedocs
  highlightjs: false # The theme would fetch it from the web.
hooks: [docs/site.py]
extra_css: [site.css]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_labels: false
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            docstring_style: numpy
            docstring_options:
              # It cannot see a NamedTuple's parameters, and the tests check them with numpydoc.
              warn_unknown_params: false
            filters: ["!^_"]
nav:
  - Start:
      - index.md
      - tutorial.md
  - How to:
      - how-to/build.md
      - how-to/public-data.md
      - how-to/sheets.md
      - how-to/contours.md
      - how-to/scans.md
      - how-to/agreement.md
      - how-to/schedule.md
      - how-to/releases.md
      - how-to/repair.md
      - how-to/convert.md
      - how-to/radio.md
      - how-to/explore.md
      - how-to/python.md
  - Reference:
      - reference/commands.md
      - reference/recipe.md
      - reference/findings.md
      - reference/json.md
      - reference/places.md
      - reference/formats.md
      - reference/datums.md
      - reference/limits.md
      - reference/glossary.md
      - reference/python.md
  - Methods:
      - reference/builds.md
      - reference/rasters.md
      - reference/sheets.md
      - reference/contours.md
      - reference/scans.md
      - reference/scan-networks.md
      - reference/analysis.md
      - reference/recovery.md
  - Development:
      - contributing.md
      - architecture.md
      - benchmarks.md
