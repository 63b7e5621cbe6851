description: An hourly agent that is woken by an outage, by a low battery and by its own booking
time: {start: 2024-01-15 16:00, duration: 5h, step: 1min}
devices:
  home: {kind: load, demand_kw: 12, curtail_max: 0.5}
  store: {kind: battery, capacity_kwh: 16, max_kw: 15, soc: 1}
agents:
  keeper:
    kind: "keeper.py:Keeper"
    step: 1h
    wake_on: [outage, {watch: store, attribute: soc, below: 0.32}]
events:
  - {kind: grid_outage, at: 2024-01-15 17:20, for: 95min}
baseline: {title: without wake_on, set: {agents.keeper.wake_on: null}}
