# `make docs` builds the manual into site/. Nothing in it is fetched from the network.
site_name: sumwise
site_description: A smaller Monte Carlo error from the same draws, with an error bar that can be trusted
strict: true
use_directory_urls: false # so that the pages open from a folder, with no server
hooks: [docs/site/pages.py, docs/site/formulas.py]
exclude_docs: |
  site/*.py
  __pycache__/
not_in_nav: /project/
extra_css: [site/style.css]
watch: [README.md, CHANGELOG.md, examples, python]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sigma
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [docs/site/constructors.py]
            filters: ["!^_"]
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_source: false
            show_symbol_type_toc: true
            summary: {functions: true, classes: true}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - choosing.md
      - answers.md
      - diagnostics.md
      - States that repeat:
          - independent-draws.md
          - groups.md
          - chains.md
          - tempering.md
          - proposals.md
          - noisy.md
          - plots.md
      - Control variates:
          - discrete-controls.md
          - control-variates.md
          - posteriors.md
      - Drawing samples:
          - sums.md
          - surveys.md
          - failures.md
          - samplers.md
      - Files and large runs:
          - command.md
          - interop.md
          - long-runs.md
          - dask.md
  - Gallery:
      - gallery.md
      - gallery/molecules.md
      - gallery/power_grid.md
      - gallery/variable_selection.md
      - gallery/spin_glass.md
      - gallery/lattice.md
      - gallery/long_run.md
      - gallery/bayesian_networks.md
      - gallery/surface_code.md
      - gallery/many_prompts.md
      - gallery/free_text.md
  - Methods:
      - methods.md
      - Independent draws: methods/independent.md
      - Markov chains: methods/chains.md
      - Several temperatures: methods/tempering.md
      - Silent misses: methods/silent-misses.md
      - Sums: methods/sums.md
      - performance.md
  - Reference:
      - reference.md
      - reference/sumwise.md
      - reference/sumwise.controls.md
      - reference/sumwise.sums.md
      - reference/sumwise.samplers.md
      - reference/sumwise.theory.md
      - reference/sumwise.interop.md
      - reference/sumwise.dask.md
      - reference/sumwise.plot.md
      - file-format.md
  - Project:
      - project/CHANGELOG.md
      - architecture.md
