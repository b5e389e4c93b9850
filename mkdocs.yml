site_name: opf-bnb
site_description: A global solver for AC optimal power flow
theme:
  name: readthedocs
  # It would be fetched from another site.
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - Guide: [use.md, results.md, own-problem.md, power-flow.md, scenarios.md, margins.md, proofs.md, clusters.md, models.md, studies.md, extending.md]
  - Input: [cases.md, psse.md, pandapower.md, spreadsheets.md, limits.md]
  - Reference: [reference.md, glossary.md, bibliography.md]
  - Inside: [mathematics.md, trusted.md, architecture.md, benchmarks.md, contributing.md]
plugins:
  - search
