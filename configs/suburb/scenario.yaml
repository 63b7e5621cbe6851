description: A spring week of the suburb of Dkhili et al., under switch control
time: {start: 2024-04-15, duration: 7d, step: 10min, zone: Europe/Paris}

# From the paper: the circuit, the voltage band, 120 households, the three ratings, the step and the window.
# It gives no impedances, tank sizes or flows. Those here are our own round numbers, on SimBench profiles.
grid: {network: feeder.json, vm_min_pu: 0.9, vm_max_pu: 1.1}

devices:
  homes: {kind: load, bus: homes, demand_kw: {profile: suburban_feeder, scale: 340}}    # 4.7 MWh a year each
  roofs: {kind: pv, bus: roofs, control: none, available_kw: {profile: pv, scale: 200}}
  tower:
    kind: water_tower
    bus: tower
    pump_kw: 100
    head_m: 60
    efficiency: 0.75
    demand_m3_per_h:                       # synthetic: 2160 m³ a day, with a morning and an evening peak
      {step: 2h, repeat: true, values: [30, 25, 45, 135, 130, 105, 105, 90, 100, 140, 115, 60]}
    volume_m3: 900
    min_m3: 300
    max_m3: 1500
  digester:
    kind: biogas_plant
    bus: biogas
    max_kw: 100
    inflow_m3_per_h: 24                    # enough for 50 kW
    lhv_kwh_per_m3: 6
    efficiency: 0.35
    volume_m3: 200
    min_m3: 50
    max_m3: 350

agents:
  mpc: {kind: switch_control, horizon: 14h}

baseline:
  title: default rules
  published: {exchange_rms_kw: -0.213}
