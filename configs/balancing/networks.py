"""MATPOWER's transmission cases with their MW read as kW, as Hönen, Hurink and Zwart use them.

Run this file to write `case9_kw.json` anew.
"""

from pathlib import Path

import pandapower as pp
import pandapower.networks

STIFFER = 10


def in_kilowatts(case: str) -> pp.pandapowerNet:
    """Loads and ratings are a thousandth, and the main grid is the only source.

    The paper's DC model has no voltages. Without their generators these grids cannot carry their load in AC, so the
    impedances are a tenth in per unit, and shunts, line charging and taps are gone. The tenth changes no PTDF.
    """
    net = getattr(pandapower.networks, case)()
    for table in ("gen", "sgen", "shunt", "poly_cost"):
        net[table] = net[table].iloc[:0]
    net.sn_mva /= 1000
    net.ext_grid["vm_pu"] = 1.0
    net.load[["p_mw", "q_mvar"]] /= 1000
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= 1000 / STIFFER
    net.line["c_nf_per_km"] = 0.0
    net.line["max_i_ka"] /= 1000
    net.trafo["sn_mva"] /= 1000
    net.trafo[["vk_percent", "vkr_percent"]] /= STIFFER
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]
    return net


if __name__ == "__main__":
    pp.to_json(in_kilowatts("case9"), str(Path(__file__).with_name("case9_kw.json")))
