"""Makes network.json, a synthetic weak radial grid: python configs/rural/network.py"""

from pathlib import Path

import pandapower as pp

# For each substation: the one that feeds it (0 is the grid connection), the line's length in km, and its kVA.
SUBSTATIONS = [
    (0, 1.4, 160),
    (1, 1.2, 160),
    (2, 1.5, 100),
    (2, 1.0, 100),
    (3, 1.7, 100),
    (5, 1.4, 100),
    (5, 1.9, 100),
    (6, 2.0, 100),
    (8, 1.5, 100),
    (8, 1.7, 160),
    (9, 1.9, 250),
    (11, 1.4, 250),
    (11, 1.7, 100),
]
MEDIUM_KV = 5.0
CONDUCTOR = "34-AL1/6-ST1A 10.0"


def build(feeders: int = 1) -> pp.pandapowerNet:
    """Several feeders are copies of the one, side by side at the grid connection."""
    net = pp.create_empty_network(name="rural")
    source = pp.create_bus(net, MEDIUM_KV, name="connection")
    pp.create_ext_grid(net, source, vm_pu=1.02)
    for feeder in range(feeders):
        poles = [source]
        for number, (upstream, length_km, kva) in enumerate(SUBSTATIONS, feeder * len(SUBSTATIONS) + 1):
            poles.append(pp.create_bus(net, MEDIUM_KV, name=f"pole {number}"))
            pp.create_line(net, poles[upstream], poles[-1], length_km, CONDUCTOR, name=f"line {number}")
            busbar = pp.create_bus(net, 0.4, name=f"ss {number}")
            plate = {"vkr_percent": 1.5, "vk_percent": 4, "pfe_kw": kva / 800, "i0_percent": 0.3, "shift_degree": 150}
            pp.create_transformer_from_parameters(
                net, poles[-1], busbar, kva / 1000, MEDIUM_KV, 0.4, name=f"transformer {number}", **plate
            )
    net.std_types = {kind: {} for kind in net.std_types}
    return net


if __name__ == "__main__":
    pp.to_json(build(), str(Path(__file__).with_name("network.json")))
