description: A winter week of 13 houses with heat pumps on an overhead line, under the GEMS and under thermostats
time: {start: 2024-01-22, duration: 7d, step: 1h}
fast: true

# The feeder is Kerber's rural overhead line, and the households are SimBench's. The weather is of NREL's typical year
# for Greensboro (see make_weather.py). The houses, the voltage limit and the fees are our own, and the price is synthetic.
grid:
  network: {pandapower: create_kerber_landnetz_freileitung_1}
  own_loads: false
  vm_min_pu: 0.96
market:
  buy_per_kwh: {profile: price, offset: 0.15}
sensors: {foresight: false}
forecast: {kind: learned}

each_load_bus:
  members: true
  devices:
    home: {kind: load, demand_kw: {profile: household, scale: 3, noise: appliances}}
    house: {kind: building, circuit: floor, loss_kw_per_k: 0.25, capacity_kwh_per_k: 12, gains_kw: 0.4,
            outdoor_c: &weather {file: weather.csv}, min_c: 20, max_c: 22}
    pump: {kind: heat_pump, circuit: floor, max_kw: 6, source_c: *weather, supply_c: 45, power_factor: 0.95}

agents:
  gems: {kind: gems, replan: 3h, technical: {margin_pu: 0.002}}

baseline:
  title: thermostats
  set: {agents: }
