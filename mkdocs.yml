site_name: fastphase
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
theme:
  name: readthedocs
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
nav:
  - index.md
  - Tutorials:
      - tutorial-hologram.md
      - tutorial-reference.md
      - tutorial-pattern.md
  - Guide:
      - will-it-work.md
      - holograms.md
      - far-fields.md
      - verdict.md
      - troubleshooting.md
  - Interfaces:
      - python.md
      - api.md
      - command-line.md
      - formats.md
      - embedding.md
      - gpu.md
  - Background:
      - method.md
      - glossary.md
  - Measurements:
      - performance.md
      - experiments.md
  - contributing.md
