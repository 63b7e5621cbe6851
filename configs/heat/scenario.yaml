# cosim setup heat      installs the published packages into an environment of their own
# cosim run heat        also writes heat.hdf5 into the working folder
description: A street in which published mosaik packages run beside our models (first run `cosim setup heat`)
time: {start: 2024-02-12, duration: 1d, step: 15min}
grid: {network: {pandapower: panda_four_load_branch}, own_loads: false}
market: {buy_per_kwh: 0.3, sell_per_kwh: 0.08}

simulators:
  houses:
    start: {requirements: requirements.txt,
            cmd: "%(python)s -c 'from mosaik_components.household.mosaik import main; main()' -l warning %(addr)s"}

devices:
  weather:                                           # mosaik-csv
    kind: mosaik
    start: {requirements: requirements.txt, cmd: "%(python)s -m mosaik_csv -l warning %(addr)s"}
    init: {sim_start: "2024-02-12 00:00:00", datafile: weather.csv}
    model: Data
    outputs: {outdoor_c: {attr: outdoor_c}, sun_w_per_m2: {attr: sun_w_per_m2}}

  near: &ten_houses                                  # mosaik-householdsim: twenty children of one entity
    kind: mosaik
    bus: 3
    copies: 10
    simulator: houses
    model: ResidentialLoads
    params: {sim_start: "2024-02-12 00:00", profile_file: houses.data, grid_name: street}
    children: House
    outputs: {p_kw: {attr: P_out, scale: 0.001}}
  far: {<<: *ten_houses, bus: 5}

  thermostat:
    kind: thermostat.py:Thermostat
    step: 1min
    tank_c: {from: tank.middle_c, initial: 40}
    on_c: 36
    off_c: 42
    heat_kw: 30
  heat_pump:                                         # mosaik-heatpump
    kind: mosaik
    bus: 5
    step: 1min
    start: {requirements: requirements.txt,
            cmd: "%(python)s -m mosaik_components.heatpump.Heat_Pump_mosaik -l warning %(addr)s"}
    init: {step_size: 60}
    model: HeatPump
    params: {params: {hp_model: Air_30kW_1stage, heat_source: air, calc_mode: fast}}
    inputs:
      asked_kw: {attr: Q_Demand, scale: 1000, from: thermostat.asked_kw}
      source_c: {attr: heat_source_T, from: weather.outdoor_c}
      outdoor_c: {attr: T_amb, from: weather.outdoor_c}
      return_c: {attr: cond_in_T, from: tank.bottom_c, initial: 40}
    outputs: {p_kw: {attr: P_Required, scale: 0.001}, heat_kw: {attr: Q_Supplied, scale: 0.001}}
  tank:
    kind: mosaik
    step: 1min
    start: {requirements: requirements.txt,
            cmd: "%(python)s -m mosaik_components.heatpump.hotwatertank.hotwatertank_mosaik -l warning %(addr)s"}
    init:
      step_size: 60
      config: &tank
        {height: 2400, volume: 4000, T_env: 15, htc_walls: 0.3, htc_layers: 0.9, n_layers: 6, n_sensors: 3,
         connections: {hp_in: {pos: 2300}, hp_out: {pos: 50}, sh_in: {pos: 50}, sh_out: {pos: 2300}}}
    model: HotWaterTank
    params: {params: *tank, init_vals: {layers: {T: 40}}}
    inputs:
      hot_c: {attr: hp_in.T, from: heat_pump.cons_T}
      hot_flow: {attr: hp_in.F, from: heat_pump.cond_m}
      cold_flow: {attr: hp_out.F, from: heat_pump.cond_m_neg}
      # The radiators of a block of flats take a flow that rises as it gets colder, and return it at 28 °C.
      return_c: {attr: sh_in.T, default: 28}
      return_flow: {attr: sh_in.F, default: &heating_curve {from: weather.outdoor_c, scale: -0.012, offset: 0.216}}
      supply_flow: {attr: sh_out.F, scale: -1, default: *heating_curve}
    outputs: {middle_c: {attr: sensor_01.T}, bottom_c: {attr: hp_out.T}}

  roof: {kind: pv, bus: 4, peak_kw: 40, irradiance_w_per_m2: {from: weather.sun_w_per_m2}}
  store: {kind: battery, bus: 4, capacity_kwh: 40, max_kw: 15, efficiency: 0.95, soc: 0}

  database:                                          # mosaik-hdf5
    kind: mosaik
    start: {requirements: requirements.txt, cwd: "%(cwd)s",
            cmd: "%(python)s -c 'import mosaik_hdf5; mosaik_hdf5.main()' -l warning %(addr)s"}
    init: {step_size: 900, duration: 86400}
    model: Database
    params: {filename: heat.hdf5}
    inputs:
      near_kw: {attr: p_kw, from: near.p_kw}
      far_kw: {attr: p_kw, from: far.p_kw}
      heat_pump_kw: {attr: p_kw, from: heat_pump.p_kw}
      roof_kw: {attr: p_kw, from: roof.p_kw}
      tank_c: {attr: middle_c, from: tank.middle_c}

agents:
  ems: {kind: self_consumption, devices: [store]}
