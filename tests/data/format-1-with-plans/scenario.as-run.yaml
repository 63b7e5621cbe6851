format: 1
time: {start: '2024-06-01', duration: 4h, step: 1h}
market:
  buy_per_kwh: [0.1, 0.3, 0.1, 0.3]
  demand_charges:
  - {per_kw: 0.01}
devices:
  shop: {kind: load, demand_kw: 4}
  fan:
    kind: load
    demand_kw: {from: shop.p_kw, scale: 0.25}
  store: {kind: battery, capacity_kwh: 2, max_kw: 2, soc: 0}
agents:
  ems: {kind: economic_mpc, keep_plans: true}
investment:
  devices:
    store: {per_kwh: 438, life_years: 1}
baseline: {}
