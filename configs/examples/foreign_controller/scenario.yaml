# It needs Node.js.
description: A peak shaver in JavaScript as an agent
time: {start: 2024-01-15, duration: 1d, step: 15min, zone: Europe/Berlin}
devices:
  homes: {kind: load, demand_kw: {profile: rural_feeder, scale: 80}}
  store: {kind: battery, capacity_kwh: 60, max_kw: 20}
agents:
  shaver:
    kind: mosaik
    start: {cmd: "node shaver.js %(addr)s"}
    init: {step_size: 900}
    model: Shaver
    params: {limit_w: 20000}
    inputs: {homes.demand_kw: {attr: demand_w, scale: 1000}}
    outputs: {store.p_kw: {attr: battery_w, scale: 0.001}}
baseline: {}
