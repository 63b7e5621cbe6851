"""Each closed form against a solver."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from agents.balancing.filling import cave_fill
from agents.balancing.lines import LineMargins, Lines
from agents.balancing.repair import repair
from agents.balancing.trading import Positions, among_equals, by_linear_program
from cosim.scenario.loader import load
from cosim.sensing.network_view import NetworkView
from support import near


@pytest.mark.parametrize("seed", range(10))
def test_cave_filling_finds_the_level_that_a_root_finder_does(seed):
    random = np.random.default_rng(seed)
    owner, low = np.repeat(np.arange(4), 9), random.normal(0, 5, 36)
    high, totals = low + random.exponential(4, 36) * (random.random(36) > 0.2), random.normal(10, 25, 4)
    shares = cave_fill(low, high, totals, owner)
    for number, total in enumerate(totals):
        own = owner == number
        wanted = np.clip(total, low[own].sum() + 1e-9, high[own].sum() - 1e-9)
        level = brentq(lambda x, own=own, wanted=wanted: np.clip(x, low[own], high[own]).sum() - wanted, -99, 99)
        assert shares[own] == near(np.clip(level, low[own], high[own]), 1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_closed_form_flow_is_as_cheap_as_the_linear_programs(seed):
    random = np.random.default_rng(seed)
    low = random.normal(0, 10, 7)
    high, wish = low + random.exponential(1 + seed % 5, 7), random.normal(2, 6, 7)
    positions = Positions.of(wish, low, high)

    def market_and_volume(flows):
        draw = wish + flows.sum(axis=0) - flows.sum(axis=1)
        assert flows.min() >= -1e-9
        return [np.abs(np.clip(draw, low, high) - draw).sum(), flows.sum()]

    solved = by_linear_program(positions, np.where(np.eye(7), np.inf, 1))
    assert market_and_volume(among_equals(positions)) == near(market_and_volume(solved), 1e-6)


def test_the_repair_equals_the_papers_program_with_a_variable_for_each_pair():
    costs = np.array([[np.inf, 1, 2], [1, np.inf, 1.5], [2, 1.5, np.inf]])
    bounds_kw = np.array([[-9, -9, 9, 9, 9, 0], [-1, -1, 1, 1, 1, 0], [-9, -9, 9, 9, 9, 0]], float)
    factors = np.array([[1.0, 0.2, 0.4]])
    repaired = repair(np.zeros(3), bounds_kw, np.arange(3), costs, lambda kw: LineMargins(factors, -3 - factors @ kw))

    # The trades 0 to 1, 0 to 2 and 1 to 2, then each one's with the market, which weighs ten times the dearest pair.
    received, weights = np.hstack([[[-1, -1, 0], [1, 0, -1], [0, 1, 1]], np.eye(3)]), np.array([1, 2, 1.5, 20, 20, 20])
    limits = [lambda x: -3 - factors @ received @ x, lambda x: bounds_kw[:, 3] - np.abs(received @ x)]
    constraints = [{"type": "ineq", "fun": limit} for limit in limits]
    solved = minimize(lambda x: np.sum((weights * x) ** 2) / 100, np.ones(6), constraints=constraints, tol=1e-12).x
    assert repaired.trades_kw[np.triu_indices(3, 1)] == near(solved[:3], 1e-3)
    assert repaired.draw_kw == near(received @ solved, 1e-3)


def test_the_ptdfs_of_a_ring_split_by_impedance():
    import pandapower as pp

    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, buses[0])
    for start, end in ((0, 1), (1, 2), (0, 2)):
        pp.create_line_from_parameters(net, start, end, 1, 0.1, 0.3, 0, 0.2)
    scenario = load({"time": {"start": "2024-06-01", "duration": "1h", "step": "1h"}, "grid": {"network": net}})
    lines = Lines(NetworkView(scenario), np.array([1]), np.array([1]))
    assert lines.shares[:, 0] == near([2 / 3, -1 / 3, 1 / 3])
