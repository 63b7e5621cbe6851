description: The parts that world.py starts in a mosaik world of its own
time: {start: 2024-06-01, duration: 1d, step: 1h, zone: Europe/Berlin}
grid: {network: {pandapower: simple_four_bus_system}, own_loads: false}
market: {buy_per_kwh: {profile: price, scale: 2.4}, sell_per_kwh: {profile: price, scale: 0.8}}
devices:
  farm: {kind: load, bus: 3, demand_kw: {profile: farm, scale: 20}}
  store: {kind: battery, bus: 3, capacity_kwh: 40, max_kw: 8, efficiency: 0.95}
agents:
  ems: {kind: economic_mpc}
