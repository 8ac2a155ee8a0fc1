site_name: napari-restore
site_description: Remove blur and noise from microscopy images and stacks, with nothing to tune
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - Jobs:
      - first-restoration.md
      - jobs/publishing.md
      - comparing-conditions.md
      - thick-sample.md
      - time-lapse.md
      - channels.md
      - microscopes.md
      - fiji.md
      - skewed.md
  - Reference:
      - widgets.md
      - choosing.md
      - psfs.md
      - detector.md
      - inputs.md
      - files.md
      - recipes.md
      - batches.md
      - gpu.md
  - How it works:
      - methods.md
      - automatic.md
      - benchmarks.md
      - architecture.md
  - api.md
  - glossary.md
  - bibliography.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
