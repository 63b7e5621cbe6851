"""Soft limits in their strict order, where weights alone cannot be trusted to keep it."""

from collections.abc import Callable

import numpy as np

from agents.optimisation.program import Program, Rows, Solution
from agents.optimisation.terms import Terms

_NOTHING_KWH = 1e-6


def by_rank(program: Program, weighted: Solution, solve: Callable[[Program], Solution | None]) -> Solution:
    """A solution that misses each strict priority least, given those above it.

    From the top, each rank whose slacks are in use is minimised alone, and then held at that. Mostly this only
    confirms `weighted`, the solution in which priorities are prices.
    """
    stated = {priority for priority, _ in program.penalties}
    tops = sorted({priority for priority in stated if priority >= min(program.strict)}, reverse=True)
    ranks: list[list[Terms]] = [[]]
    for priority in tops:  # priorities that are not strict, and follow each other, form one rank
        own = [terms * (priority / tops[-1]) for each, terms in program.penalties if each == priority]
        ranks += [own, []] if priority in program.strict else [ranks.pop() + own]
    totals = [_total(program, rank) for rank in ranks if rank]
    if all(weighted.values(total) <= _NOTHING_KWH for total in totals):
        return weighted

    alone, best, limits = program.copy(), weighted, []
    alone.squares, alone.ties, alone.penalties, alone.refinements, alone.strict = [], [], [], [], set()
    for total in totals:
        if (missed := best.values(total)) > _NOTHING_KWH:
            alone.costs = [total]
            if (found := solve(alone)) and found.values(total) < missed * (1 - 1e-5) - _NOTHING_KWH:
                best = found
        limits.append(total <= best.values(total) * (1 + 1e-9) + 1e-9)
        alone.require(limits[-1])
    if best is weighted:
        return weighted
    held: list[Rows] = [program.require(limit) for limit in limits]
    found = solve(program)
    for rows in held:
        program.move(rows)
    return found or Solution(weighted.x, optimal=False)


def _total(program: Program, slacks: list[Terms]) -> Terms:
    factors = program.by_column(slacks)
    columns = np.flatnonzero(factors)
    return Terms(np.array(sum(each.constant.sum() for each in slacks)), ((columns, factors[columns]),))
