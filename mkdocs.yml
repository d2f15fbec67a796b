site_name: distlqr
site_description: A test bench for distributional reinforcement learning where the right answer is known
use_directory_urls: false  # so that site/index.html opens without a server
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How-to:
      - loss.md
      - probe.md
      - exam.md
      - checks.md
      - risk.md
      - safest.md
      - your-critic.md
      - bench.md
      - agents.md
      - problems.md
  - Results and methods:
      - probe-results.md
      - audit.md
      - exam-tasks.md
      - leaderboard.md
      - check-results.md
      - risk-results.md
      - safest-results.md
      - critics.md
      - split.md
      - agent-results.md
      - truth.md
      - paper.md
  - Reference:
      - reference/experiments.md
      - reference/agents.md
      - reference/analytic.md
      - reference/envs.md
      - reference/methods.md
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.source_cache]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            # The last pattern holds what the package's folders offer each other, and not users.
            filters:
              - "!^_"
              - "!^(as_table|chain|check_observer|forget|from_uniforms|mean_of_minimum|output|profile|quantile|with_rows)$"
