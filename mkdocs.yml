site_name: ems-gym
site_description: Gymnasium environments, baselines and lower bounds for ambulance operations
site_dir: build/site
use_directory_urls: false # so that the site opens from the disk, without a server
strict: true
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/site_hooks.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/ambulance
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/site-source] # laid out by docs/site_hooks.py
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warnings: false # Types are in the signatures, and the tests check the arguments.
            extensions: [docs/site_docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - install.md
      - quickstart.md
      - concepts.md
  - Tutorials:
      - train-agent.md
      - own-policy.md
      - own-task.md
      - planning.md
      - your-city.md
  - How to:
      - runner.md
      - suite.md
      - learning.md
      - many-cities.md
      - toolchain.md
      - observations.md
      - policy-interface.md
      - lookahead.md
      - live.md
      - scenarios.md
      - real-cities.md
      - call-logs.md
      - toml.md
      - jemss.md
  - The model:
      - model.md
      - operations.md
      - tiers.md
      - tiered.md
  - Methods:
      - policies.md
      - agents.md
      - general.md
      - adp.md
      - location-models.md
      - bounds.md
      - exact-city.md
  - Results:
      - leaderboard.md
      - Leaderboard of suite 1: leaderboard-1.md
      - performance.md
  - The papers:
      - paper-nasrollahzadeh.md
      - paper-henderson.md
      - paper-maxwell.md
      - paper-van-buuren.md
      - paper-yoon.md
  - Reference:
      - environments.md
      - commands.md
      - catalogue.md
      - settings.md
      - formats.md
      - limits.md
      - Python interface:
          - All names: api.md # and a page for each module
      - Files: [] # each file outside docs/ that a page links to
  - Contributing:
      - CONTRIBUTING.md
      - architecture.md
