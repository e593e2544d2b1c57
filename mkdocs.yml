# The site that `make docs` builds. It opens from disk, and fetches nothing from the network.
site_name: market-replay
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css: [site.css]

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"/]+'
  - offline

extra:
  generator: false
  # docs/site.py writes this. Without one of this name, the offline plug-in adds a script from the network.
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists
  - toc:
      permalink: true

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - Run:
      - Commands: commands.md
      - Python: python.md
      - Config: config.md
      - Reports: reports.md
      - Operations: operations.md
  - Inputs:
      - Tables: tables.md
      - Further tables: rule-tables.md
      - Files: files.md
      - Networks: networks.md
  - Markets:
      - MISO: miso.md
      - NYISO: nyiso.md
      - New Zealand: nz.md
      - Learning congestion: learning.md
  - The model:
      - Real time: formulation.md
      - Day-ahead: day-ahead.md
      - Settlement: settlement.md
      - Balancing: balancing.md
      - The papers: papers.md
  - Measurements:
      - Accuracy: accuracy.md
      - Performance: performance.md
  - Extend:
      - Constraints and solvers: extending.md
      - Connectors: connectors.md
      - Architecture: architecture.md
