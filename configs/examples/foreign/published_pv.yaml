# pip install mosaik-pv
description: The published simulator mosaik-pv as a device, under a synthetic sky
time: {start: 2024-06-01, duration: 1d, step: 1h}
devices:
  roof:
    kind: mosaik
    counts_as: renewable
    start: {python: "mosaik_components.pv.pvsimulator:PVSimulator"}
    init: {start_date: "2024-06-01 00:00:00", step_size: 900}
    model: PV
    params: {latitude: 53.1, area: 100, efficiency: 0.2, el_tilt: 30}
    inputs: {sun_w_per_m2: {attr: "DNI[W/m2]", default: 800}}
    outputs: {p_kw: {attr: "P[MW]", scale: -1000}}
