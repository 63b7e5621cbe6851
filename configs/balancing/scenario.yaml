description: Three microgrids of 349 households keep to a day-ahead plan through broken cloud (Hönen, Hurink and Zwart)
time: {start: 2024-06-08 11:00, duration: 2h, step: 15s, zone: Europe/Amsterdam}

# From the paper: the grid, a household for each 0.9 kW, the sizes of cars and batteries, the slot and the slice.
# It gives no shares of PV and cars, and no plan. Those here are our own, on SimBench profiles with synthetic noise.
grid: {network: case9_kw.json, own_loads: false, max_import_kw: 200}
market:
  buy_per_kwh: {profile: price}
  sell_per_kwh: {profile: price, scale: 0.5}

each_load_bus:
  kw_per_household: 0.9
  devices:
    home: {kind: load, per_household: 1, demand_kw: {profile: suburban_feeder, scale: 3, noise: appliances}}
    roof: {kind: pv, per_household: 0.3, available_kw: {profile: pv, scale: 4, noise: clouds}}
    car:
      kind: ev
      per_household: 0.1
      capacity_kwh: 58
      max_kw: 11
      max_discharge_kw: 11
      efficiency: 0.95
      wear_cost_per_kwh: 0.05
      sessions: [{arrive: 2024-06-08 09:00, leave: 2024-06-08 13:00, soc: 0.7, target_soc: 0.8}]
    store: {kind: battery, capacity_kwh: 42, max_kw: 15, efficiency: 0.95, final_soc: 0.5}
  agents:
    microgrid: {kind: microgrid_controller, parent: balancer, allocation: target}

agents:
  day_ahead: {kind: economic_mpc, step: 15min, replan: never, renewable_margin: 0.05}
  balancer: {kind: balancer, parent: day_ahead}

baseline:
  title: naive control
  set: {agents.balancer.method: naive}
