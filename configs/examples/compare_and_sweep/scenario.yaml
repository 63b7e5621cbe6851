description: A farm with PV and a battery, to try controllers and sizes on
time: {start: 2024-06-03, duration: 2d, step: 1h, zone: Europe/Berlin}

market:                                    # synthetic prices
  buy_per_kwh: {profile: price, scale: 2.4}
  sell_per_kwh: {profile: price, scale: 0.8}
forecast: {kind: noisy, error: 0.2}

devices:
  homes: {kind: load, demand_kw: {profile: dairy_farm, scale: 30}}
  roof: {kind: pv, available_kw: {profile: pv, scale: 60}}
  store: {kind: battery, capacity_kwh: 60, max_kw: 20, efficiency: 0.95, soc: 0}

agents:
  ems: {kind: economic_mpc, horizon: 24h}
