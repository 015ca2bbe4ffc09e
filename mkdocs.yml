site_name: epiplan
strict: true
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guides:
      - tutorial.md
      - starting.md
      - whatif.md
      - costs.md
      - uncertainty.md
      - updating.md
      - report.md
  - Reference:
      - scenario.md
      - inputs.md
      - commands.md
      - python.md
  - Methods:
      - solving.md
      - papers.md
      - benchmarks.md
      - architecture.md
