# cosim run scenario.yaml --processes         the grid, each kind of device and the agent in a process of their own
# cosim run scenario.yaml --realtime 3600     an hour in each second
description: A farm with PV and a battery, as coupled processes
time: {start: 2024-06-01 06:00, duration: 12h, step: 15min, zone: Europe/Berlin}
market: {buy_per_kwh: {profile: price, scale: 2.4}, sell_per_kwh: {profile: price, scale: 0.8}}
devices:
  farm: {kind: load, step: 5min, demand_kw: {profile: farm, scale: 30}}
  roof: {kind: pv, available_kw: {profile: pv, scale: 60}}
  store: {kind: battery, capacity_kwh: 60, max_kw: 30, efficiency: 0.95}
agents:
  ems: {kind: economic_mpc, step: 1h, horizon: 12h}
