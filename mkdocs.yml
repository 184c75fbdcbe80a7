site_name: cmi-ppl
site_description: Find which columns of a table are related, how strongly, and given what.
# Plain file names, so that the site can be read from a folder with no server.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - style.css

nav:
  - Getting started: index.md
  - Guide:
      - results.md
      - direct-relations.md
      - contrasts.md
      - whole-rows.md
      - input.md
      - misleading-tables.md
      - language.md
      - generators.md
      - python.md
      - interactive.md
      - coming-from-bayesdb.md
  - Models:
      - models.md
      - sparse-factors.md
      - focused-models.md
      - log-linear.md
      - full-covariance.md
      - regression.md
      - plugins.md
  - Reference:
      - api.md
      - glossary.md
      - accuracy.md
      - speed.md
      - file-format.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
