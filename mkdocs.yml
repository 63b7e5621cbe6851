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
  - Start:
      - tutorial.md
      - own-site.md
      - lifetime.md
      - first-design.md
      - first-network.md
      - first-controller.md
      - first-simulator.md
      - command.md
  - Bring your own:
      - own-data.md
      - forecasts.md
      - networks.md
      - voltage-control.md
      - three-phases.md
      - own-agent.md
      - messages.md
      - local-problem.md
      - own-model.md
      - wires.md
      - foreign-simulators.md
      - real-devices.md
  - Run more:
      - compare-and-sweep.md
      - gymnasium.md
      - processes.md
      - many-devices.md
      - islands-and-events.md
      - off-the-grid.md
      - tariffs.md
      - members.md
      - envelopes.md
      - sizing.md
      - cars-and-backup.md
      - waking-agents.md
      - heat.md
  - Methods:
      - planning.md
      - hierarchies.md
      - methods/economic_mpc.md
      - methods/distributed_mpc.md
      - methods/rural_ems.md
      - methods/balancing.md
      - methods/switch_control.md
      - methods/islanded_mpc.md
      - methods/minigrid.md
      - methods/district.md
      - methods/uncertainty.md
  - Look up:
      - scenario.md
      - reference.md
      - commands.md
      - api.md
      - results.md
      - limits.md
  - Inside:
      - architecture.md
      - performance.md
      - contributing.md
