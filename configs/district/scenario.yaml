description: All five methods on one weak medium-voltage grid, through a broken link and an outage
time: {start: 2024-06-08 11:00, duration: 3h, step: 1min, zone: Europe/Berlin}

# The synthetic network of the rural study. Sizes are our own round numbers, on SimBench profiles with synthetic noise.
grid: {network: ../rural/network.json, step: 15s, vm_min_pu: 0.95, vm_max_pu: 1.05}
market: {buy_per_kwh: {profile: price, scale: 2.4}, sell_per_kwh: {profile: price, scale: 0.8}}
forecast: {kind: drifting, error: 0.1}
sensors: {foresight: false}

devices:
  # The town, at the head of the line.
  town: {kind: load, bus: ss 1, power_factor: 0.95, demand_kw: {profile: suburban_feeder, scale: 250}}
  shops: {kind: load, bus: ss 2, power_factor: 0.95, demand_kw: {profile: business, scale: 120}}
  coolers: {kind: shiftable_load, bus: ss 2, power_kw: 25, run_for: 90min, window: ["11:00", "14:00"]}
  town_store: &store {kind: battery, bus: ss 1, capacity_kwh: 100, max_kw: 40, inverter_kva: 50, efficiency: 0.95,
                      soc_min: 0.1, final_soc: 0.5, wear_cost_per_kwh: 0.02}

  # The waterworks.
  tower: {kind: water_tower, bus: ss 4, pump_kw: 40, head_m: 50, efficiency: 0.7, demand_m3_per_h: 100,
          volume_m3: 200, min_m3: 100, max_m3: 400}
  digester: {kind: biogas_plant, bus: ss 4, max_kw: 40, inflow_m3_per_h: 10, lhv_kwh_per_m3: 6, efficiency: 0.35,
             volume_m3: 40, min_m3: 20, max_m3: 80}

  # Two microgrids, in which every household and every roof is modelled.
  north_homes: &homes {kind: load, bus: ss 5, step: 15s, copies: 40,
                       demand_kw: {profile: suburban_feeder, scale: 3, noise: appliances}}
  north_roofs: &roofs {kind: pv, bus: ss 5, step: 15s, copies: 20, available_kw: {profile: pv, scale: 5, noise: clouds}}
  north_store: {<<: *store, bus: ss 5, step: 15s}
  south_homes: {<<: *homes, bus: ss 7}
  south_roofs: {<<: *roofs, bus: ss 7, copies: 10}
  south_store: {<<: *store, bus: ss 7, step: 15s, capacity_kwh: 40, max_kw: 15}

  # Farms with large PV plants, far down the line. A controller hears of a cloud too late, so the inverters have curves.
  farms: {kind: load, bus: ss 8, power_factor: 0.95, demand_kw: {profile: farm, scale: 40}}
  barn_roofs: &plant {kind: pv, bus: ss 8, available_kw: {profile: pv_c, scale: 130},
               inverter_kva: 130, reactive_control: false, volt_watt: [[1.047, 1], [1.051, 0]]}
  solar_park: {<<: *plant, bus: ss 10, available_kw: {profile: pv_b, scale: 260}, inverter_kva: 260}
  park_store: {<<: *store, bus: ss 10}

  # The valley, which line 11 alone feeds.
  valley: {kind: load, bus: ss 11, power_factor: 0.95, demand_kw: {profile: rural_feeder, scale: 220}}
  sawmill: {kind: load, bus: ss 12, power_factor: 0.9, demand_kw: {profile: business, scale: 150}}
  valley_roofs: {<<: *plant, bus: ss 12, available_kw: {profile: pv, scale: 120}, inverter_kva: 120}
  valley_store: {<<: *store, bus: ss 11, capacity_kwh: 150, max_kw: 80, inverter_kva: 100, loss_kw: {a: 0.0004}}
  diesel: {kind: generator, bus: ss 13, min_kw: 20, max_kw: 60, cost_per_kwh: 0.35, cost_per_h: 3, start_cost: 4}

agents:
  gems: {kind: gems, step: 15min, gap: 0.001, technical: {margin_pu: 0.003}}
  scada: {kind: scada, parent: gems}
  town_lems: {kind: lems, parent: scada, devices: [town, shops, coolers, town_store]}
  farm_lems: {kind: lems, parent: scada, margin_pu: 0.003, devices: []}
  farm_local: {kind: local_controller, parent: farm_lems, devices: [farms, barn_roofs, solar_park, park_store]}
  balancer: {kind: balancer, parent: scada, step: 15s, devices: []}
  north: {kind: microgrid_controller, parent: balancer, step: 15s, devices: [north_homes, north_roofs, north_store]}
  south: {kind: microgrid_controller, parent: balancer, step: 15s, devices: [south_homes, south_roofs, south_store]}
  waterworks: {kind: switch_control, parent: scada, step: 5min, horizon: 2h, devices: [tower, digester]}
  valley_mpc: {kind: islanded_mpc, parent: scada, step: 5min, horizon: 2h,
               devices: [valley, sawmill, valley_roofs, valley_store, diesel]}

events:
  - {kind: link_outage, agent: farm_lems, at: 2024-06-08 11:20, for: 40min}
  - {kind: line_outage, line: line 11, at: 2024-06-08 12:10, for: 80min}

# Each leaves one level out. Its devices go to the SCADA, which passes the plan's setpoints on as they are.
baseline:
  - title: without control
    set: {agents: , devices.barn_roofs.volt_watt: , devices.solar_park.volt_watt: , devices.valley_roofs.volt_watt: }
  - title: without GEMS
    set: {agents.gems: , agents.scada.parent: , agents.balancer.parent: ,
          agents.north.plan_from_forecast: true, agents.south.plan_from_forecast: true}
  - {title: without LEMS and local control, set: {agents.town_lems: , agents.farm_lems: , agents.farm_local: }}
  - {title: without balancing, set: {agents.balancer: , agents.north: , agents.south: }}
  - {title: without switch control, set: {agents.waterworks: }}
  - {title: without islanded MPC, set: {agents.valley_mpc: }}
