description: A heat pump that warms its building ahead of the dear hours
time: {start: 2024-01-15, duration: 3d, step: 15min, zone: Europe/Berlin}

market:                                    # a synthetic tariff, from midnight
  buy_per_kwh: {values: [0.18, 0.18, 0.38, 0.26, 0.26, 0.42, 0.42, 0.26], step: 3h, repeat: true}

devices:
  home: {kind: load, demand_kw: {profile: household, scale: 3}}
  heating:
    kind: heat_pump.py:HeatPump
    max_kw: 4
    loss_kw_per_k: 0.25
    capacity_kwh_per_k: 10
    outdoor_c: {values: [-3, -4, -3, 1, 4, 3, 0, -2], step: 3h, repeat: true}   # synthetic

agents:
  ems: {kind: economic_mpc, step: 1h}

baseline: {title: thermostat alone}
