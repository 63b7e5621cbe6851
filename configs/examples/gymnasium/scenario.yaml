description: A battery to learn to run under a two-rate tariff
time: {start: 2024-03-04, duration: 1d, step: 1h}

market:                                    # synthetic: cheap until noon, then dear
  buy_per_kwh: {values: [0.1, 0.4], step: 12h, repeat: true}
forecast: {kind: noisy, error: 0.1}

devices:
  homes: {kind: load, demand_kw: {profile: suburban_feeder, scale: 60}}
  store: {kind: battery, capacity_kwh: 100, max_kw: 10, efficiency: 0.95, soc: 0}

agents:
  ems: {kind: economic_mpc, devices: [store]}
