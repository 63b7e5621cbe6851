format: 1
time: {start: '2024-01-01', duration: 2h, step: 1h, zone: Europe/Berlin}
market:
  buy_per_kwh: [0.1, 0.3]
  sell_per_kwh: [0.1, 0.3]
devices:
  store: {kind: battery, capacity_kwh: 10, max_kw: 10, efficiency: 0.9, soc: 0}
agents:
  ems: {kind: economic_mpc}
