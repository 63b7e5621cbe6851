"""Step 1: the trades that let each microgrid keep to its wish, as a min-cost flow (section 4.2).

Trades are a matrix: `trades[i, j]` is what microgrid i passes to j, and `trades[j, i]` is its negative (eq. 20).
"""

from typing import NamedTuple

import numpy as np

from agents.balancing.filling import cave_fill
from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from cosim.clock import Array


class Positions(NamedTuple):
    """What each microgrid must pass on or receive to keep to its wish, and what it can beyond that."""

    surplus_kw: Array
    deficit_kw: Array
    can_give_kw: Array
    can_take_kw: Array

    @staticmethod
    def of(wish_kw: Array, low_kw: Array, high_kw: Array) -> "Positions":
        nearest_kw = np.clip(wish_kw, low_kw, high_kw)
        gap_kw = np.where(np.abs(wish_kw - nearest_kw) > 1e-9, wish_kw - nearest_kw, 0)
        return Positions(np.maximum(gap_kw, 0), np.maximum(-gap_kw, 0), nearest_kw - low_kw, high_kw - nearest_kw)


def trade(positions: Positions, costs: Array) -> Array:
    """Surplus meets deficit first, then others' flexibility. The rest is left to the market.

    `costs` has each pair's cost, which is infinite for those that may not trade.
    """
    if len(costs) < 2 or not (positions.surplus_kw.any() or positions.deficit_kw.any()):
        return np.zeros_like(costs)
    pairs = costs[~np.eye(len(costs), dtype=bool)]
    alike = np.isfinite(pairs[0]) and (pairs == pairs[0]).all()
    flows = among_equals(positions) if alike else by_linear_program(positions, costs)
    return flows - flows.T


def among_equals(positions: Positions) -> Array:
    """The min-cost flow in closed form, where all pairs may trade at one cost.

    Of the equally cheap flows it is the one in which helpers give in proportion to their flexibility, and those who
    must still turn to the market do so equally, which is the least in the sense of eq. 24.
    """
    surplus_kw, deficit_kw, can_give_kw, can_take_kw = positions
    if surplus_kw.sum() > deficit_kw.sum():
        return among_equals(Positions(deficit_kw, surplus_kw, can_take_kw, can_give_kw)).T
    short_kw = deficit_kw.sum() - surplus_kw.sum()
    help_kw = min(short_kw, can_give_kw.sum())
    given_kw = surplus_kw + can_give_kw * (help_kw / max(can_give_kw.sum(), 1e-12))
    nothing = np.zeros(len(given_kw))
    taken_kw = deficit_kw - cave_fill(nothing, deficit_kw, np.array([short_kw - help_kw]), nothing.astype(int))
    # Laid end to end, each giver serves the takers that it overlaps. That needs fewer trades than microgrids.
    given_to, taken_to = np.cumsum(given_kw), np.cumsum(taken_kw)
    overlap_kw = np.minimum.outer(given_to, taken_to) - np.maximum.outer(given_to - given_kw, taken_to - taken_kw)
    return np.where(overlap_kw > 1e-10, overlap_kw, 0)


def by_linear_program(positions: Positions, costs: Array) -> Array:
    """The min-cost flow as a linear program. A microgrid has a node for what it must trade, and for what it can."""
    from scipy import sparse

    count = len(costs)
    supply_kw = np.concatenate([positions.surplus_kw, positions.can_give_kw])
    demand_kw = np.concatenate([positions.deficit_kw, positions.can_take_kw])
    must = np.repeat([1, 0], count)
    needs_met, arc_costs = np.add.outer(must, must), np.tile(costs, (2, 2))
    givers, takers = np.nonzero(np.isfinite(arc_costs) & (needs_met > 0) & np.outer(supply_kw > 0, demand_kw > 0))
    flows = np.zeros_like(costs)
    if len(givers):
        # Using flexibility costs more than any trade without it, and the market more than any chain of trades.
        price = arc_costs[givers, takers] / arc_costs[givers, takers].max() + 2 - needs_met[givers, takers]
        price -= 4 * count * needs_met[givers, takers]
        arcs, nodes = np.tile(np.arange(len(givers)), 2), np.concatenate([givers, 2 * count + takers])
        incidence = sparse.csr_array((np.ones(len(arcs)), (nodes, arcs)), (4 * count, len(givers)))
        program = Program()
        flow_kw = program.variables(price.shape)
        program.pay(price, flow_kw)
        program.require(incidence @ flow_kw <= np.concatenate([supply_kw, demand_kw]))
        if solution := Solver().solve(program, gap=0):
            np.add.at(flows, (givers % count, takers % count), solution.values(flow_kw))
    return flows


def ease_of_trade(costs: Array) -> Array:
    """1 / a² for each pair, where a is the weight of its trade in eq. 35. The dearest pair has 1."""
    return (costs[np.isfinite(costs)].max(initial=1e-300) / costs) ** 2


def laplacian(ease: Array) -> Array:
    return np.diag(ease.sum(axis=1)) - ease


def trades_from(potentials: Array, ease: Array) -> Array:
    """Trades with the least weighted squares flow like currents, here from a low potential to a high one."""
    return ease * (potentials - potentials[:, None])
