description: A year of a mini-grid with two diesels, PV and a battery, under load following and cycle charging
time: {start: 2024-01-01, duration: 365d, step: 1h}
fast: true

# The profiles are SimBench's. The sizes, fuel curves and prices are our own.
grid: {islanded: true, reserve: {load: 0.1, pv: 0.25}}
market: {unserved_per_kwh: 5}
sensors: {foresight: false}
forecast: {kind: learned}

devices:
  town: {kind: load, demand_kw: {profile: rural_feeder, scale: 170}}
  sun: {kind: pv, available_kw: {profile: pv, scale: 400}}
  store: {kind: battery, capacity_kwh: 480, max_kw: 150, efficiency: 0.95, soc_min: 0.2}
  large: {kind: generator, max_kw: 120, min_share: 0.3, start_cost: 4, fuel: {l_per_kwh: 0.25, l_per_h: 9.6, cost_per_l: 1.2}}
  small: {kind: generator, max_kw: 60, min_share: 0.3, start_cost: 2, fuel: {l_per_kwh: 0.25, l_per_h: 4.8, cost_per_l: 1.2}}

agents:
  ems: {kind: load_following}

baseline:
  title: cycle charging
  set: {agents.ems.kind: cycle_charging}
