description: A week of the four-bus island of Gholami and Pisano, with and without the loss model
time: {start: 2024-02-05, duration: 7d, step: 30min}

# From the paper, with 1 pu as 1 MW: the network, the units, the loss curve and the weights. Its costs are per step and
# have no unit; here 1 of them is 200 of money. It gives no profiles, and no weight for the band: those are our own.
grid: {network: four_buses.json, islanded: true}
market: {unserved_per_kwh: 50}

devices:
  town: {kind: load, bus: town, demand_kw: {profile: rural_feeder, scale: 3000}}
  turbine: {kind: wind, bus: wind, available_kw: {profile: wind, scale: 2000}}
  diesel: {kind: generator, bus: diesel, min_kw: 400, max_kw: 1000,
           cost_per_h: 47.12, cost_per_kwh: 0.3004, cost_per_kw2h: 1.92e-6, start_cost: 20, stop_cost: 20}
  store: {kind: battery, bus: store, capacity_kwh: 7000, max_kw: 1000, soc: 0.42857143, loss_kw: {a: 9.0e-5, c: 10}}

agents:
  mpc:
    kind: islanded_mpc
    horizon: 6h
    weights:
      renewable_per_kw2h: 4.0e-4
      storage_per_kw2h: 3.6e-5
      band_soc: [0.07142857, 0.92857143]     # 0.5 to 6.5 pu·h
      band_per_kwh_h: 4

baseline:
  title: without the loss model
  set: {agents.mpc.storage_losses: none}
