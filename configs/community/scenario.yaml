description: Thirteen members of a SimBench low-voltage grid, each planning alone within operating envelopes
time: {start: 2016-06-10, duration: 1d, step: 30min, zone: Europe/Berlin}

# Needs the `simbench` extra. Loads and PV follow SimBench's own profiles: eight members have PV, and the other five a
# battery. The medium voltage is at 1.025 pu. The voltage limit, the prices and the export limit are our choice.
grid:
  network: {simbench: 1-LV-rural1--2-sw}
  as_devices: {sgen: {scale: 1.5}, storage: {kind: battery}}
  vm_max_pu: 1.045
  max_export_kw: 160   # the transformer's rating

market: {buy_per_kwh: 0.3, sell_per_kwh: 0.06, stored_per_kwh: 0.1}
community:   # shared energy is cheap from 09:00 to 18:00
  price_per_kwh: {values: [0.24, 0.24, 0.24, 0.07, 0.07, 0.07, 0.24, 0.24], step: 3h, repeat: true}
  fee_per_kwh: 0.01
forecast: {kind: drifting, error: 0.1}
sensors: {foresight: false}

each_load_bus:
  members: true
  agents:
    ems: {kind: economic_mpc, parent: top}

agents:
  top: {kind: operating_envelopes}

baseline:
  - title: each alone
    set: {grid.max_export_kw: , agents.top: , each_load_bus.agents.ems.parent: }
