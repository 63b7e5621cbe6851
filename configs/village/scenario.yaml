description: A week of a rural low-voltage grid under economic MPC
time: {start: 2024-05-13, duration: 7d, step: 15min, zone: Europe/Berlin}

# SimBench's grid LV-rural1. Its loads and PV plants stand below, with their own ratings and profiles.
grid: {network: ../data/lv_rural1.json, own_loads: false, vm_min_pu: 0.95, vm_max_pu: 1.05}

market:                                    # synthetic prices; buying bears fees and taxes
  buy_per_kwh: {profile: price, scale: 2.4}
  sell_per_kwh: {profile: price, scale: 0.8}
forecast: {kind: noisy, error: 0.1}

devices:
  farm_1: {kind: load, bus: bus 1, power_factor: 0.93, demand_kw: {profile: farm, scale: 14},
           curtail_max: 0.3, curtail_cost_per_kwh: 0.35}
  farm_5: {kind: load, bus: bus 5, power_factor: 0.93, demand_kw: {profile: farm, scale: 14},
           curtail_max: 0.3, curtail_cost_per_kwh: 0.35}
  farm_7: {kind: load, bus: bus 7, power_factor: 0.93, demand_kw: {profile: farm, scale: 3}}
  farm_9: {kind: load, bus: bus 9, power_factor: 0.93, demand_kw: {profile: farm, scale: 4}}
  farm_10: {kind: load, bus: bus 10, power_factor: 0.93, demand_kw: {profile: farm, scale: 6}}
  dairy_2: {kind: load, bus: bus 2, power_factor: 0.93, demand_kw: {profile: dairy_farm, scale: 4}}
  dairy_3: {kind: load, bus: bus 3, power_factor: 0.93, demand_kw: {profile: dairy_farm, scale: 8}}
  dairy_6: {kind: load, bus: bus 6, power_factor: 0.93, demand_kw: {profile: dairy_farm, scale: 3}}
  dairy_12: {kind: load, bus: bus 12, power_factor: 0.93, demand_kw: {profile: dairy_farm, scale: 12}}
  dairy_14: {kind: load, bus: bus 14, power_factor: 0.93, demand_kw: {profile: dairy_farm, scale: 5}}
  house_8: {kind: load, bus: bus 8, power_factor: 0.93, demand_kw: {profile: household_c, scale: 3}}
  house_11: {kind: load, bus: bus 11, power_factor: 0.93, demand_kw: {profile: household, scale: 2}}
  house_13: {kind: load, bus: bus 13, power_factor: 0.93, demand_kw: {profile: household_b, scale: 2}}

  roof_7: {kind: pv, bus: bus 7, available_kw: {profile: pv, scale: 40}}
  roof_8: {kind: pv, bus: bus 8, available_kw: {profile: pv_c, scale: 19}}
  roof_11: {kind: pv, bus: bus 11, available_kw: {profile: pv_b, scale: 78.4}}
  roof_13: {kind: pv, bus: bus 13, available_kw: {profile: pv, scale: 23}}

  # Not in SimBench: what the controller has to work with. The battery ends as full as it starts.
  battery: {kind: battery, bus: bus 4, capacity_kwh: 120, max_kw: 50, efficiency: 0.95,
            soc: 0.5, soc_min: 0.1, final_soc: 0.5, wear_cost_per_kwh: 0.03}
  biogas: {kind: generator, bus: bus 12, min_kw: 6, max_kw: 15, cost_per_kwh: 0.17, cost_per_h: 0.5,
           start_cost: 1.5, min_up: 3h, min_down: 2h}
  diesel: {kind: generator, bus: bus 5, min_kw: 5, max_kw: 25, cost_per_kwh: 0.3, cost_per_h: 0.8, start_cost: 1}

agents:
  ems: {kind: economic_mpc, step: 1h, horizon: 24h}

baseline: {title: without control}
