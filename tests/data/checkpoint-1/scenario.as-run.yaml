format: 1
time: {start: '2024-01-01', duration: 4h, step: 1h}
market:
  buy_per_kwh: [0.1, 0.1, 0.4, 0.4]
  demand_charges:
  - {per_kw: 0.01}
devices:
  home: {kind: load, demand_kw: 6}
  store: {kind: battery, capacity_kwh: 10, max_kw: 4, soc: 0}
  diesel: {kind: generator, max_kw: 5, cost_per_kwh: 1}
agents:
  ems: {kind: economic_mpc}
