# pip install ".[fmu]" pythonfmu
# pythonfmu build -f boiler.py --handle-state
description: A boiler that runs as an FMU, and cools during an outage
time: {start: 2024-06-01, duration: 1d, step: 15min, zone: Europe/Berlin}
devices:
  boiler:
    kind: fmu
    file: Boiler.fmu
    substep: 1min
    params: {litres: 300, rated_w: 3000}
    inputs:
      p_kw: {attr: P_max, scale: 1000}
      tap_l_per_s: {attr: tap_l_per_s, default: {profile: household, scale: 0.02}}
    outputs: {p_kw: {attr: P, scale: 0.001}, temperature_c: {attr: T}}
events:
  - {kind: device_outage, device: boiler, at: 2024-06-01 17:00, for: 4h}
