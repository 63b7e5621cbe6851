"""Makes feeder.json, the circuit of Dkhili et al., figure 3: python configs/suburb/make_feeder.py

The paper's lines are alike and resistive, and it gives no value for them. Ours are 150 m of 0.2 Ω/km.
"""

from pathlib import Path

import pandapower as pp

BUSES = {
    "transformer": (0, 0),
    "junction": (1, 0),
    "tower": (1, -1),
    "homes": (2, 0),
    "biogas": (3, 0.7),
    "roofs": (3, -0.7),
}
LINES = [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5)]

if __name__ == "__main__":
    net = pp.create_empty_network(name="suburb", add_stdtypes=False)
    for name, place in BUSES.items():
        pp.create_bus(net, vn_kv=0.4, name=name, geodata=place)
    pp.create_ext_grid(net, 0)
    for start, end in LINES:
        # A power flow starts from DC angles, which need some reactance.
        cable = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.002, "c_nf_per_km": 0, "max_i_ka": 0.4}
        pp.create_line_from_parameters(net, start, end, length_km=0.15, name=f"{start}-{end}", **cable)
    pp.to_json(net, str(Path(__file__).with_name("feeder.json")))
