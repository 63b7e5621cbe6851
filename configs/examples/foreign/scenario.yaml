description: A kiln that runs as a mosaik simulator in its own process
time: {start: 2024-06-01 06:00, duration: 12h, step: 15min, zone: Europe/Berlin}
devices:
  farm: {kind: load, demand_kw: {profile: farm, scale: 10}}
  kiln:
    kind: mosaik
    start: {cmd: "%(python)s kiln_sim.py %(addr)s"}     # or {python: "kiln_sim:Simulator"}
    init: {step_size: 60}
    model: Kiln
    params: {rated_w: 9000}
    inputs: {p_kw: {attr: P_set, scale: 1000}}
    outputs: {p_kw: {attr: P, scale: 0.001}, temperature_c: {attr: T}}
agents:
  limiter: {kind: "limiter.py:Limiter", limit_kw: 12}
baseline: {title: without the limit}
