site_name: fracocp
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # which would be fetched from elsewhere
  navigation_depth: 3

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true, pygments_style: friendly }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/public_members.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Guides:
      - Your first plan: guides/first-plan.md
      - Ages and regions: guides/populations.md
      - From data to a plan: guides/from-data-to-plan.md
      - Fits to agencies' files: guides/worked-fits.md
      - Kinds of memory: guides/memory.md
      - Published models: guides/sbml.md
      - Chance: guides/noise.md
      - Studies: guides/studies.md
  - Reference:
      - reference/scenario.md
      - reference/results.md
      - reference/populations.md
      - reference/optimisation.md
      - reference/data.md
      - reference/analysis.md
      - reference/decisions.md
      - reference/studies.md
      - reference/sbml.md
      - Built-in models:
          - Overview: reference/models.md
          - seair: reference/models/seair.md
          - sirs: reference/models/sirs.md
          - sir: reference/models/sir.md
          - sirv-game: reference/models/sirv-game.md
          - seirvqd: reference/models/seirvqd.md
      - reference/python.md
      - reference/method.md
  - gallery.md
  - benchmarks.md
  - architecture.md
