site_name: lp-gym
site_description: Live prefetching in mobile computation offloading, with the exact optimum
strict: true
use_directory_urls: false  # So that the built site opens from disk.
theme:
  name: material
  font: false  # The site fetches nothing from other hosts.
  features: [navigation.sections, navigation.footer, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins: [search]
extra_css: [site.css]
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/agent.md
      - tutorials/traces.md
      - tutorials/radio.md
  - Guides:
      - guides/evaluation.md
      - guides/training.md
      - guides/inputs.md
      - guides/suites.md
      - guides/sweeps.md
      - guides/rendering.md
  - Reference:
      - reference/model.md
      - reference/radio.md
      - reference/optimum.md
      - reference/regret.md
      - reference/paper.md
      - reference/results.md
      - reference/speed.md
      - API: reference/api.md
      - reference/commands.md
exclude_docs: "*.py"
