"""Write four_buses.json: the microgrid of Gholami and Pisano (fig. 2 and eq. 37), with 1 pu as 1 MW at 10 kV."""

from pathlib import Path

import pandapower as pp

KV, BASE_MVA, SUSCEPTANCE_PU, LIMIT_PU = 10, 1, 20, 1.3
LINES = [("diesel", "town"), ("wind", "store"), ("store", "town"), ("wind", "town")]

if __name__ == "__main__":
    net = pp.create_empty_network(sn_mva=BASE_MVA, add_stdtypes=False)
    places = {"diesel": (0, 0), "store": (2, 0.6), "wind": (2, -0.6), "town": (1, 0)}
    buses = {name: pp.create_bus(net, KV, name, geodata=place) for name, place in places.items()}
    x_ohm, max_ka = KV**2 / BASE_MVA / SUSCEPTANCE_PU, LIMIT_PU * BASE_MVA / (3**0.5 * KV)
    for start, end in LINES:
        pp.create_line_from_parameters(net, buses[start], buses[end], 1, 0, x_ohm, 0, max_ka, f"{start} to {end}")
    pp.to_json(net, str(Path(__file__).with_name("four_buses.json")))
