description: Four weeks of an island whose diesel cannot carry the peak alone, planned without foresight
time: {start: 2024-12-01, duration: 28d, step: 1h, zone: Europe/Berlin}

# Sizes and costs are our own round numbers, on SimBench profiles.
grid: {islanded: true}
market: {unserved_per_kwh: 5}
forecast: {kind: learned}
sensors: {foresight: false}

devices:
  village: {kind: load, demand_kw: {profile: rural_feeder, scale: 400}}
  turbine: {kind: wind, available_kw: {profile: wind, scale: 150}}
  roofs: {kind: pv, available_kw: {profile: pv, scale: 150}}
  store: {kind: battery, capacity_kwh: 400, max_kw: 150, efficiency: 0.95, soc_min: 0.1}
  diesel: {kind: generator, min_kw: 20, max_kw: 80, cost_per_kwh: 0.3, cost_per_h: 5, start_cost: 5}

agents:
  ems: {kind: islanded_mpc, horizon: 12h, gap: 0.01, scenarios: 10}
