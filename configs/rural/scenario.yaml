description: A day of a weak rural grid under the hierarchy of Girbau-Llistuella et al.
time: {start: 2024-05-17, duration: 24h, step: 1min, zone: Europe/Madrid}

# From the paper: 13 substations on a weak radial line, four power routers, a quarter of the load shiftable, the forecast
# error and the steps. It gives no impedances, sizes or prices. Those here are our own round numbers, on SimBench
# profiles and synthetic prices. network.py makes the network.
grid: {network: network.json, vm_min_pu: 0.95, vm_max_pu: 1.05}
market: {buy_per_kwh: {profile: price}}   # as in the paper, export earns nothing
forecast: {kind: drifting, error: 0.1}
sensors: {foresight: false}

devices:
  load_1: {kind: load, bus: ss 1, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 150}}
  load_2: {kind: load, bus: ss 2, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 120}}
  load_3: {kind: load, bus: ss 3, power_factor: 0.92, demand_kw: {profile: business, scale: 40}}
  load_4: {kind: load, bus: ss 4, power_factor: 0.92, demand_kw: {profile: dairy_farm, scale: 40}}
  load_5: {kind: load, bus: ss 5, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 80}}
  load_6: {kind: load, bus: ss 6, power_factor: 0.92, demand_kw: {profile: farm, scale: 30}}
  load_7: {kind: load, bus: ss 7, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 60}}
  load_8: {kind: load, bus: ss 8, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 60}}
  load_9: {kind: load, bus: ss 9, power_factor: 0.92, demand_kw: {profile: dairy_farm, scale: 30}}
  load_10: {kind: load, bus: ss 10, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 60}}
  load_11: {kind: load, bus: ss 11, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 60}}
  load_12: {kind: load, bus: ss 12, power_factor: 0.92, demand_kw: {profile: farm, scale: 30}}
  load_13: {kind: load, bus: ss 13, power_factor: 0.92, demand_kw: {profile: rural_feeder, scale: 50}}

  heaters_1: {kind: shiftable_load, bus: ss 1, power_kw: 28, run_for: 6h, window: ["22:00", "08:00"]}
  coolers_2: {kind: shiftable_load, bus: ss 2, power_kw: 17, run_for: 8h, window: ["06:00", "22:00"]}
  pumps_3: {kind: shiftable_load, bus: ss 3, power_kw: 21, run_for: 5h, window: ["07:00", "19:00"], contiguous: true}
  heaters_4: {kind: shiftable_load, bus: ss 4, power_kw: 16, run_for: 6h, window: ["22:00", "08:00"]}
  coolers_5: {kind: shiftable_load, bus: ss 5, power_kw: 11, run_for: 8h, window: ["06:00", "22:00"]}
  pumps_6: {kind: shiftable_load, bus: ss 6, power_kw: 14, run_for: 5h, window: ["07:00", "19:00"], contiguous: true}
  heaters_7: {kind: shiftable_load, bus: ss 7, power_kw: 11, run_for: 6h, window: ["22:00", "08:00"]}
  coolers_8: {kind: shiftable_load, bus: ss 8, power_kw: 8, run_for: 8h, window: ["06:00", "22:00"]}
  pumps_9: {kind: shiftable_load, bus: ss 9, power_kw: 14, run_for: 5h, window: ["07:00", "19:00"], contiguous: true}
  heaters_10: {kind: shiftable_load, bus: ss 10, power_kw: 11, run_for: 6h, window: ["22:00", "08:00"]}
  coolers_11: {kind: shiftable_load, bus: ss 11, power_kw: 8, run_for: 8h, window: ["06:00", "22:00"]}
  pumps_12: {kind: shiftable_load, bus: ss 12, power_kw: 14, run_for: 5h, window: ["07:00", "19:00"], contiguous: true}
  heaters_13: {kind: shiftable_load, bus: ss 13, power_kw: 9, run_for: 6h, window: ["22:00", "08:00"]}

  # 890 kW: 50% of the contracted power, for which we take the 1780 kVA of the substations.
  # To the grid, a run-of-river plant is like a wind turbine.
  roofs_2: {kind: pv, bus: ss 2, available_kw: {profile: pv, scale: 40}, control: none}
  hydro_4: {kind: wind, bus: ss 4, available_kw: {profile: hydro, scale: 60}, control: none}
  roofs_7: {kind: pv, bus: ss 7, available_kw: {profile: pv_b, scale: 60}, control: switch, curtail_cost_per_kwh: 0.02}
  roofs_8: {kind: pv, bus: ss 8, available_kw: {profile: pv_c, scale: 60}, control: none}
  wind_9: {kind: wind, bus: ss 9, available_kw: {profile: wind, scale: 80}, curtail_cost_per_kwh: 0.02}
  # The controllers hear of a jump in the sun a minute late, so these inverters have a volt-watt curve of their own.
  solar_10: &solar {kind: pv, bus: ss 10, available_kw: {profile: pv_b, scale: 140}, curtail_cost_per_kwh: 0.02,
                    inverter_kva: 140, reactive_control: false, volt_watt: [[1.047, 1], [1.051, 0]]}
  solar_11: {<<: *solar, bus: ss 11, available_kw: {profile: pv, scale: 190}, inverter_kva: 190}
  solar_12: {<<: *solar, bus: ss 12, available_kw: {profile: pv_c, scale: 220}, inverter_kva: 220}
  roofs_13: {kind: pv, bus: ss 13, available_kw: {profile: pv, scale: 40}, control: switch, curtail_cost_per_kwh: 0.02}

  chp_3: {kind: generator, bus: ss 3, min_kw: 20, max_kw: 20, cost_per_kwh: 0.07, run_for: 4h, window: ["06:00", "23:00"]}
  diesel_11: {kind: generator, bus: ss 11, min_kw: 10, max_kw: 40,
              fuel: {l_per_h: 1, l_per_kwh: 0.25, cost_per_l: 0.6, max_l_per_day: 20}}

  router_6: &router {kind: battery, bus: ss 6, capacity_kwh: 100, max_kw: 40, inverter_kva: 40, standby_kw: 0.5,
                     efficiency: 0.95, self_discharge_per_h: 0.0005, soc: 0.1, soc_min: 0.1}
  router_10: {<<: *router, bus: ss 10}
  router_12: {<<: *router, bus: ss 12}
  router_13: {<<: *router, bus: ss 13}

agents:
  gems: {kind: gems, step: 15min, horizon: 24h, replan: 1h, gap: 0.001, technical: {margin_pu: 0.005}}
  scada: {kind: scada, parent: gems}

  lems_head: {kind: lems, parent: scada, margin_pu: 0.005}
  lc_head: {kind: local_controller, parent: lems_head}
  tc_1: {kind: local_controller, parent: lc_head, devices: [load_1, heaters_1]}
  tc_2: {kind: local_controller, parent: lc_head, devices: [load_2, coolers_2, roofs_2]}
  tc_3: {kind: local_controller, parent: lc_head, devices: [load_3, pumps_3, chp_3]}
  tc_4: {kind: local_controller, parent: lc_head, devices: [load_4, heaters_4, hydro_4]}

  lems_middle: {kind: lems, parent: scada, margin_pu: 0.005}
  lc_middle: {kind: local_controller, parent: lems_middle}
  tc_5: {kind: local_controller, parent: lc_middle, devices: [load_5, coolers_5]}
  tc_6: {kind: local_controller, parent: lc_middle, devices: [load_6, pumps_6, router_6]}
  tc_7: {kind: local_controller, parent: lc_middle, devices: [load_7, heaters_7, roofs_7]}
  tc_8: {kind: local_controller, parent: lc_middle, devices: [load_8, coolers_8, roofs_8]}
  tc_10: {kind: local_controller, parent: lc_middle, devices: [load_10, heaters_10, solar_10, router_10]}

  lems_tail: {kind: lems, parent: scada, margin_pu: 0.005}
  lc_tail: {kind: local_controller, parent: lems_tail}
  tc_9: {kind: local_controller, parent: lc_tail, devices: [load_9, pumps_9, wind_9]}
  tc_11: {kind: local_controller, parent: lc_tail, devices: [load_11, coolers_11, solar_11, diesel_11]}
  tc_12: {kind: local_controller, parent: lc_tail, devices: [load_12, pumps_12, solar_12, router_12]}
  tc_13: {kind: local_controller, parent: lc_tail, devices: [load_13, heaters_13, roofs_13, router_13]}

baseline:
  title: no management
  set: {agents: null, devices.router_6: null, devices.router_10: null, devices.router_12: null, devices.router_13: null,
        devices.solar_10.volt_watt: null, devices.solar_11.volt_watt: null, devices.solar_12.volt_watt: null}
  published: {cost: -0.21}
