description: Single-phase PV and cars on the IEEE European low-voltage feeder
time: {start: 2024-06-21 06:00, duration: 1d, step: 1h, zone: Europe/London}

# pandapower ships the feeder with the loads of one minute. Here each of its 55 houses follows a profile instead,
# and has 7 kW of PV and a car, all on the house's own phase. Sizes, prices and the limits are our own round numbers.
grid:
  network: {pandapower: ieee_european_lv_asymmetric}
  phases: 3
  own_loads: false
  vm_pu: 1.03
  vm_min_pu: 0.94
  vm_max_pu: 1.08

market: {buy_per_kwh: {profile: price, scale: 2.4}, sell_per_kwh: 0.08}

each_load_bus:
  devices:
    house: {kind: load, phase: load, power_factor: 0.95, demand_kw: {profile: suburban_feeder, scale: 3}}
    roof: {kind: pv, phase: load, inverter_kva: 5, available_kw: {profile: pv, scale: 7}}
    car:
      kind: ev
      phase: load
      capacity_kwh: 50
      max_kw: 7.4
      soc: 0.8
      routine: {arrive: "18:00", leave: "05:00", trip_kwh: 12, target_soc: 0.8, spread: 30min}

agents:
  gems: {kind: gems, replan: never, time_limit: 10min}

baseline:
  - {title: without control, set: {agents: }}
  - {title: "without control, balanced model", set: {agents: , grid.phases: 1}}
