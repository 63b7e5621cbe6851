description: The day of Parisio and Glielmo, with and without load curtailment
time: {start: 2024-06-12, duration: 24h, step: 1h, zone: Europe/Rome}

# From the paper: four generators, PV, the store, the hours, shares and penalty of curtailment, and the step.
# It gives no sizes, costs or curves. Those here are our own round numbers, on SimBench profiles and synthetic prices.
market:
  buy_per_kwh: {profile: price, scale: 2.4}
  sell_per_kwh: {profile: price, scale: 0.8}

devices:
  critical: {kind: load, demand_kw: {profile: business, scale: 200}}
  controllable:
    kind: load
    demand_kw: {profile: business, scale: 100}
    curtail_min: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 0, 0]
    curtail_max: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0, 0, 0, 0, 0, 0, 0, 0]
    curtail_cost_per_kwh: 0.8
  panels: {kind: pv, control: none, available_kw: {profile: pv, scale: 100}}
  store: {kind: battery, capacity_kwh: 100, max_kw: 100, efficiency: 0.9, loss_kw: {c: 0.05},
          soc: 0.1, soc_min: 0.1}
  dg_1: &unit
    {kind: generator, min_kw: 10, max_kw: 50, cost_per_kw2h: 0.001, cost_per_kwh: 0.08, cost_per_h: 1.5,
     start_cost: 2, stop_cost: 1, min_up: 3h, min_down: 2h, ramp_kw_per_h: 25}
  dg_2: {<<: *unit, max_kw: 40, cost_per_kwh: 0.10}
  dg_3: {<<: *unit, max_kw: 30, min_kw: 5, cost_per_kwh: 0.12, cost_per_h: 1, min_up: 2h}
  dg_4: {<<: *unit, max_kw: 30, min_kw: 5, cost_per_kwh: 0.15, cost_per_h: 1, min_up: 2h}

agents:
  mpc: {kind: economic_mpc, horizon: 24h}

baseline:
  title: no curtailment
  set: {devices.controllable.curtail_min: 0, devices.controllable.curtail_max: 0}
  published: {peak_load_kw: -0.11, cost: -0.18}
