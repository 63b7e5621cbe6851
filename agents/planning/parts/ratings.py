"""Bounds that may be numbers or terms: a rating that sizing chooses, or a series that a wire gives."""

from typing import Any, TypeAlias

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from cosim.clock import Array

Amount: TypeAlias = Terms | Array | float

MOST_KW = 1e6
"""Stands in for a bound where there is none."""


def keep_within(program: Program, variables: Terms, low: Amount, high: Amount, where: Any = None) -> None:
    """Hold `low <= variables <= high`. A number becomes a bound of the variables, and a term a constraint.

    Args:
        variables: As `program.variables` gave them.
        where: The same mask that they were made with.
    """
    if isinstance(low, Terms):
        program.require(variables >= low, where)
        low = program.bounds(low)[0]
    if isinstance(high, Terms):
        program.require(variables <= high, where)
        high = program.bounds(high)[1]
    program.confine(variables, low, high)


def at_least(program: Program, terms: Terms, floor: Array | float) -> Terms:
    """The greater of the terms and a floor. That takes a switch wherever their bounds allow both."""
    low, high = (bound.clip(-MOST_KW, MOST_KW) for bound in program.bounds(terms - floor))
    either = (low < -1e-9) & (high > 1e-9)
    above = program.variables(terms.shape, 0, high, either)
    if either.any():
        is_above = program.switches(terms.shape, either)
        program.require(above >= terms - floor, either)
        program.require(above <= terms - floor - low * (1 - is_above), either)
        program.require(above <= high * is_above, either)
    return above + (terms - floor) * (low >= -1e-9) + floor


def at_most(program: Program, terms: Terms, cap: Array | float) -> Terms:
    """The lesser of the terms and a cap, which may be infinite."""
    return -at_least(program, -terms, -np.minimum(cap, MOST_KW))
