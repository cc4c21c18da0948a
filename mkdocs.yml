site_name: aoi-gym
site_description: A reinforcement-learning benchmark for Age of Information in random access
site_dir: build/site
# The pages can then be opened from the disk, with no server.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: site_hooks.py
hooks: [docs/site_hooks.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Write a policy: policies.md
      - Train your own agent: learning.md
      - Use other libraries: other-libraries.md
      - Use our learner: training.md
      - Pose a problem: problems.md
      - Bring your own model: extensions.md
      - Open the network: open.md
      - Run a sweep: sweeps.md
  - The benchmark:
      - The model: model.md
      - Baselines: baselines.md
      - The suite: suite.md
      - Leaderboard: leaderboard.md
      - The paper's scenarios: results.md
  - Reference:
      - Environments: environments.md
      - Python API: api.md
      - Command line: cli.md
      - Scoring: scoring.md
      - Theory: theory.md
      - Speed: speed.md
  - Contributing:
      - Guide: CONTRIBUTING.md
      - Architecture: architecture.md

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - admonition
  - attr_list
  - mkdocs-click
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            members_order: source
            merge_init_into_class: true
