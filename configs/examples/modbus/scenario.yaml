# pip install pymodbus
# python run.py      starts a stand-in for the battery, and runs this against it
description: A peak shaver on a battery that is reached over Modbus TCP
time: {start: 2024-01-15 18:00, duration: 10min, step: 10s}
devices:
  homes: {kind: load, demand_kw: {values: [6, 14, 18, 9, 24], step: 2min}}
  store: {kind: "battery.py:ModbusBattery", port: 5020}
agents:
  shaver: {kind: "battery.py:Shaver", limit_kw: 10}
