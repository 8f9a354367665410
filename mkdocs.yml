site_name: lp-gym
site_description: Live prefetching in mobile computation offloading, with the exact optimum
strict: true
theme:
  name: material
  font: false  # The site fetches nothing from other hosts.
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins: [search, offline]  # With the hooks, the built site works from disk and without a network.
hooks: [docs/hooks.py]
extra_css: [site.css]
nav:
  - Home: index.md
  - problem.md
  - Tutorials:
      - tutorials/agent.md
      - tutorials/critic.md
      - tutorials/engineer.md
      - tutorials/traces.md
      - tutorials/predictor.md
      - tutorials/radio.md
      - tutorials/cell.md
  - Environments:
      - environments/fast.md
      - environments/slow.md
      - environments/correlated.md
      - environments/trace.md
      - environments/program.md
      - environments/radio.md
      - environments/replay.md
      - environments/cell.md
      - environments/edge.md
  - Guides:
      - guides/evaluation.md
      - guides/training.md
      - guides/discrete.md
      - guides/challenge.md
      - guides/inputs.md
      - guides/suites.md
      - guides/sweeps.md
      - guides/rendering.md
  - Results:
      - results/one-phone.md
      - results/challenge.md
      - results/cell.md
  - Reference:
      - glossary.md
      - reference/model.md
      - reference/baselines.md
      - reference/optimum.md
      - reference/regret.md
      - reference/paper.md
      - reference/speed.md
      - API: reference/api.md
      - reference/commands.md
      - upgrading.md
exclude_docs: |
  *.py
  __pycache__/
