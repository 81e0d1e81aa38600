site_name: crc-terrain
strict: true
use_directory_urls: false # so that the site can be read from a folder
theme:
  name: readthedocs
  highlightjs: false # which it would fetch from the web
hooks: [docs/site.py]
extra_css: [site.css]
exclude_docs: |
  site.py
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
            filters: ["!^_"]
nav:
  - Start:
      - index.md
      - tutorial.md
  - How to:
      - Build from public data: public-data.md
      - Run scheduled builds: operations.md
      - Hold back a bad build: gate.md
      - Make sources agree: agreement.md
      - Correct a height: corrections.md
      - Keep releases, and update copies: history.md
      - Convert: convert.md
      - Publish other formats with a build: exports.md
      - Regenerate indexes: repair.md
      - Read scanned maps: scans.md
      - The scan networks: scan-networks.md
      - Plan radio paths: analysis.md
      - Draw terrain: views.md
      - Use the workbench: workbench.md
      - Label a scan in the browser: scan-page.md
  - Sources:
      - recipe.md
      - rasters.md
      - landcover.md
      - sheets.md
      - contours.md
  - Reference:
      - glossary.md
      - commands.md
      - json.md
      - findings.md
      - places.md
      - derive.md
      - formats.md
      - zone-files.md
      - datums.md
      - benchmarks.md
      - python.md
  - Changing it:
      - contributing.md
      - architecture.md
