description: A flywheel of one's own stores the sun's surplus, and carries the house through an outage.
time: {start: 2024-06-01 14:00, duration: 5h, step: 1h}
devices:
  home: {kind: load, demand_kw: [2, 2, 3, 1, 4]}
  roof: {kind: pv, available_kw: [8, 5, 0, 0, 0]}
  wheel: {kind: "flywheel.py:Flywheel", capacity_kwh: 5, max_kw: 4}
agents:
  inverter: {kind: self_consumption}
events:
  - {kind: grid_outage, at: 2024-06-01 17:00, for: 1h}
