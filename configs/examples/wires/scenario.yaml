description: A room and its heater in a loop, under a weather model, and a pump that feels its bus's voltage
time: {start: 2024-01-15, duration: 1d, step: 15min}
grid: {network: {pandapower: panda_four_load_branch}}
devices:
  weather: {kind: "building.py:Weather"}
  room: {kind: "building.py:Room", step: 5min, outdoor_c: {from: weather.outdoor_c}, heat_kw: {from: heater.p_kw}}
  # 2 kW for each kelvin below 24 °C. `initial` makes this wire one step late, which a loop needs.
  heater: {kind: load, bus: 5, demand_kw: {from: room.indoor_c, scale: -2, offset: 48, initial: 18}}
  # 10 kW at 1 pu, and 2 % less for each percent that the voltage is lower.
  pump: {kind: load, bus: 5, demand_kw: {from: vm_pu, scale: 20, offset: -10}}
