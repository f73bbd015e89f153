site_name: fhmm-idm
site_description: Learn regime-switching car-following from recorded trajectories, and drive with it
use_directory_urls: false  # so that the site opens from disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., scenarios, service]
          options:
            preload_modules: [fhmm_core, fhmm_scenarios, fhmm_service, sumo_plugin]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            inherited_members: true
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorials:
      - tutorial-traffic.md
      - tutorial-service.md
      - tutorial-safety.md
  - Calibration:
      - data.md
      - calibration.md
      - validation.md
      - default-model.md
      - reports.md
  - Simulation:
      - sumo.md
      - replications.md
      - comparisons.md
      - detectors.md
      - driving.md
  - Live estimates:
      - service.md
      - forecasts.md
  - Safety:
      - studies.md
      - human.md
      - assistants.md
      - crashes.md
      - openscenario.md
  - Reference:
      - commands.md
      - python.md
      - files.md
      - driver-values.md
      - model.md
      - paper.md
      - benchmarks.md
      - glossary.md
      - bibliography.md
      - upgrading.md
  - Contributing:
      - architecture.md
      - development.md
