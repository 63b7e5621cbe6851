description: A SimBench low-voltage grid with three times its PV, on its sunniest day
time: {start: 2016-07-23, duration: 1d, step: 15min, zone: Europe/Berlin}

# Needs the `simbench` extra. Loads, PV and stores follow SimBench's own profiles.
# The medium voltage is at 1.025 pu. The limit is our choice: a rise of 0.03 pu over that.
grid:
  network: {simbench: 1-LV-rural3--2-sw}
  as_devices: {sgen: {scale: 3}}
  vm_max_pu: 1.055

market: {buy_per_kwh: 0.3, sell_per_kwh: 0.08}

devices:
  oltc: {kind: tap_changer, trafo: 0}

agents:
  gems: {kind: gems, replan: never}

baseline:
  - {title: without control, set: {agents: }}
  - title: volt-var
    set: {agents: , grid.as_devices.sgen.volt_var: [[1.035, 0], [1.055, 0.44]]}
  - title: tap changer
    set: {agents: , devices.oltc.band_pu: [0.985, 1.02]}
