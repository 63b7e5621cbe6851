description: A year of a commercial site with PV, a battery, a critical load and twenty commuters
time: {start: 2025-01-01, end: 2026-01-01, step: 15min, zone: Europe/Berlin}

market:                                    # a synthetic tariff
  buy_per_kwh:
    default: 0.16
    holidays: DE
    periods:
      - {days: weekdays, hours: ["16:00", "21:00"], value: 0.32}
      - {days: weekdays, hours: ["07:00", "16:00"], value: 0.22}
  sell_per_kwh: 0.06
  demand_charges: [{per_kw: 14}]
  fixed_per_month: 120
  co2_kg_per_kwh: 0.36

devices:
  offices: {kind: load, demand_kw: {profile: business, scale: 250}}
  servers: {kind: load, demand_kw: 20, unserved_per_kwh: 100}
  roof: {kind: pv, available_kw: {profile: pv, scale: 500}}
  store: {kind: battery, capacity_kwh: 400, max_kw: 150, efficiency: 0.95, reserve_soc: 0.2, wear_cost_per_kwh: 0.02}
  car: {kind: ev, copies: 20, capacity_kwh: 60, max_kw: 11, efficiency: 0.92, soc: 0.8,
        routine: {arrive: "08:00", leave: "17:00", days: weekdays, holidays: DE, trip_kwh: 12, target_soc: 0.8, spread: 30min}}

agents:
  ems: {kind: economic_mpc, horizon: 24h, replan: 6h}

investment:
  discount_rate: 0.05
  devices:
    roof: {per_kw: 800, life_years: 25}
    store: {cost: 10000, per_kwh: 300, upkeep_per_year: 1000, life_years: 15}

baseline:
  - {title: without control}
  - {title: self-consumption, set: {agents: {inverter: {kind: self_consumption}}}}
