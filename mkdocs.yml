site_name: jaxclust
site_description: The best clustering of a set of MCMC draws, and how sure it is.
use_directory_urls: false # so that the built site opens from a folder, with no server
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/reference.py, docs/site/outside.py, docs/site/sessions.py]
extra_css: [site/style.css]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, { toc: { permalink: true } }]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/examples.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here:
      - Overview: index.md
      - From draws to a clustering: tutorial-draws.md
      - From a table to gene modules: tutorial-genes.md
      - The optimiser inside JAX: tutorial-jax.md
      - glossary.md
  - Guides:
      - From draws to a clustering:
          - input-files.md
          - commands.md
          - losses.md
          - methods.md
          - similarity.md
          - indices.md
      - How sure is it?:
          - uncertainty.md
          - modes.md
          - relabelling.md
          - report.md
      - From a table:
          - gene-modules.md
          - cluster.md
          - preparation.md
          - scanpy.md
          - consensus.md
          - models.md
          - curved-clusters.md
          - time-courses.md
          - random-effects.md
      - At scale:
          - batch.md
          - large-problems.md
          - performance.md
      - Research:
          - ops.md
          - own-methods.md
          - reproduced.md
      - Coming from elsewhere:
          - coming-from-r.md
          - coming-from-wgcna.md
  - Reference:
      - api.md # site/reference.py adds the generated pages
  - Project:
      - CHANGELOG.md
      - architecture.md
      - contributing.md
