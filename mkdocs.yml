site_name: microgrid-cosim
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source
            filters: ["!^_"]
nav:
  - Home: index.md
  - First steps:
      - tutorial.md
      - own-site.md
      - first-design.md
      - first-network.md
      - first-controller.md
      - first-simulator.md
  - How to:
      - Describe a site:
          - own-data.md
          - tariffs.md
          - cars-and-backup.md
          - members.md
          - heat-circuits.md
          - many-devices.md
          - wires.md
      - Model the grid:
          - networks.md
          - voltage-control.md
          - three-phases.md
          - envelopes.md
          - islands-and-events.md
          - off-the-grid.md
      - Control it:
          - own-agent.md
          - forecasts.md
          - hierarchies.md
          - messages.md
          - local-problem.md
          - waking-agents.md
          - gymnasium.md
      - Bring models and devices:
          - own-model.md
          - foreign-simulators.md
          - heat.md
          - real-devices.md
      - Run studies:
          - compare-and-sweep.md
          - lifetime.md
          - sizing.md
          - processes.md
          - saving.md
          - next-plan.md
  - Reference:
      - scenario.md
      - reference.md
      - commands.md
      - command.md
      - api.md
      - results.md
      - limits.md
      - performance.md
      - contributing.md
  - Methods:
      - planning.md
      - methods/economic_mpc.md
      - methods/uncertainty.md
      - methods/distributed_mpc.md
      - methods/rural_ems.md
      - methods/balancing.md
      - methods/switch_control.md
      - methods/islanded_mpc.md
      - methods/minigrid.md
      - methods/heating.md
      - methods/district.md
      - architecture.md
