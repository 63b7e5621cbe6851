description: Homes with PV and a battery, under a controller of one's own
time: {start: 2024-03-04, duration: 2d, step: 15min, zone: Europe/Berlin}

market:
  buy_per_kwh: {profile: price, scale: 2.4}   # `cosim list` names the profiles
  sell_per_kwh: 0.05

devices:
  homes: {kind: load, demand_kw: {file: demand.csv}}   # synthetic; put your own meter's file here
  roof: {kind: pv, available_kw: {profile: pv, scale: 30}}
  store: {kind: battery, capacity_kwh: 60, max_kw: 20, efficiency: 0.95}

agents:
  ems: {kind: my_agent.py:PeakShaver, limit_kw: 12}    # or: {kind: economic_mpc}

baseline: {title: without control}
