description: Four weeks of a business with PV, a battery and a demand charge, planned on learned forecasts
time: {start: 2024-04-01, duration: 28d, step: 1h, zone: Europe/Berlin}

# Sizes and the tariff are our own round numbers, on SimBench profiles and synthetic day-ahead prices.
market:
  buy_per_kwh: {profile: price, offset: 0.1}
  sell_per_kwh: 0.03
  demand_charges: [{per_kw: 12}]
forecast: {kind: learned}

devices:
  works: {kind: load, demand_kw: {profile: business, scale: 250}}
  roof: {kind: pv, available_kw: {profile: pv, scale: 200}}
  store: {kind: battery, capacity_kwh: 200, max_kw: 100, efficiency: 0.95, wear_cost_per_kwh: 0.01}

# The planner reads forecasts alone. The inverter reads the meter, and holds the site to the planned peak.
agents:
  ems: {kind: economic_mpc, scenarios: 10, keep_plans: true}
  inverter: {kind: self_consumption, parent: ems}

baseline:
  - {title: persistence, set: {forecast.kind: persistence, agents.ems.scenarios: 1}}
  - {title: learned, set: {agents.ems.scenarios: 1}}
  - {title: perfect, set: {forecast.kind: perfect, agents.ems.scenarios: 1}}
