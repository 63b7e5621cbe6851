"""The bound of an island's design for a year, against the same program stated by hand for HiGHS, and against PyPSA."""

import logging
import warnings

import numpy as np
import pypsa
from scipy import sparse
from scipy.optimize import linprog

from agents.sizing.bound import least_cost
from benchmarks.harness import Comparison, cpu_seconds_in_turn
from benchmarks.sizing.island import EFFICIENCY, PER_KWH, scenario, yearly_price
from cosim.scenario.loader import load
from cosim.sizing.space import DesignSpace

UNSERVED_PER_KWH = 10


def ours() -> float:
    space = DesignSpace(scenario(), {"market.stored_per_kwh": 0})
    return least_cost(space, space.at(0)).total_cost


def bare(demand_kw: np.ndarray, yields: np.ndarray) -> float:
    """The columns are PV, diesel, charge, discharge, stored energy and unserved load, and then the three sizes."""
    count = len(demand_kw)
    one, no, ones = sparse.eye_array(count), None, np.ones((count, 1))
    nothing = sparse.coo_array((count, 3))
    change = one - sparse.eye_array(count, k=-1)
    equal = sparse.block_array(
        [[one, one, -one, one, no, one, nothing], [no, no, -EFFICIENCY * one, one / EFFICIENCY, change, no, no]]
    )
    ratings = [yields[:, None] * [1, 0, 0], ones * [0, 0, 1], *[ones * [0, 1, 0]] * 3]
    within = sparse.hstack([sparse.eye_array(5 * count, 6 * count), -sparse.coo_array(np.vstack(ratings))])
    prices = np.repeat([0, PER_KWH, 0, 0, 0, UNSERVED_PER_KWH], count)
    costs = np.append(prices, [yearly_price(name) for name in ("sun", "store", "diesel")])
    return linprog(costs, within, np.zeros(5 * count), equal, np.append(demand_kw, np.zeros(count))).fun


def with_pypsa(demand_kw: np.ndarray, yields: np.ndarray) -> float:
    network = pypsa.Network(snapshots=range(len(demand_kw)))
    network.add("Bus", "island")
    network.add("Load", "town", bus="island", p_set=demand_kw)
    chosen = {"bus": "island", "p_nom_extendable": True}
    network.add("Generator", "sun", p_max_pu=yields, capital_cost=yearly_price("sun"), **chosen)
    network.add("Generator", "diesel", marginal_cost=PER_KWH, capital_cost=yearly_price("diesel"), **chosen)
    network.add("Generator", "unserved", bus="island", marginal_cost=UNSERVED_PER_KWH, p_nom=1e5)
    losses = {"efficiency_store": EFFICIENCY, "efficiency_dispatch": EFFICIENCY}
    network.add("StorageUnit", "store", max_hours=1, capital_cost=yearly_price("store"), **losses, **chosen)
    network.optimize(solver_options={"output_flag": False}, progress=False)
    return network.objective


def measure() -> Comparison:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    site = load(scenario())
    edges = site.clock.edges(3600, 0, 8760)
    series = site.series("town", "demand_kw").means(edges), site.series("sun", "available_kw").means(edges)
    costs: list[float] = []
    sides = (ours, lambda: bare(*series), lambda: with_pypsa(*series))
    ours_s, bare_s, pypsa_s = cpu_seconds_in_turn(*(lambda side=side: costs.append(side()) for side in sides), rounds=1)
    np.testing.assert_allclose(costs, costs[0], rtol=1e-5)
    what = f"three sizes for an hourly year, at a cost of {costs[0]:,.0f}; PyPSA takes {pypsa_s:.1f} s"
    return Comparison("sizing_bound", what, "a bare HiGHS program", ours_s, bare_s, target=0.5)


if __name__ == "__main__":
    print(measure())
