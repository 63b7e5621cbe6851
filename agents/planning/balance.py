"""The power balance of a section of the network (Parisio and Glielmo, eq. 4 and 6)."""

from collections.abc import Sequence

from agents.planning.problem import Priority, Problem, Term
from cosim.clock import Array


def trade_with_main_grid(problem: Problem, draw_kw: Sequence[Term]) -> None:
    """Buy what is drawn and sell what is left, within the connection's limits."""
    window, grid = problem.window, problem.window.seen.site.scenario.grid
    buy, sell = window.forecast("market", "buy_per_kwh"), window.forecast("market", "sell_per_kwh")
    import_kw, export_kw = problem.variables(), problem.variables()
    problem.pay_per_hour(buy, import_kw)
    problem.pay_per_hour(-sell, export_kw)
    for k in problem.steps:
        problem.require(import_kw[k] - export_kw[k] == draw_kw[k])
        if sell[k] > buy[k]:
            forbid_buying_to_sell(problem, import_kw[k], export_kw[k], draw_kw[k])
    if grid.max_import_kw is not None:
        # The plan has no network, so it leaves room for the losses that were last measured.
        room_kw = (grid.exchange_limit_kw("max_import_kw", window.edges) - window.seen.state("grid", "losses_kw")).clip(
            0
        )
        hold_limit(problem, import_kw, room_kw, "max_import_kw")
    if grid.max_export_kw is not None:
        hold_limit(problem, export_kw, grid.exchange_limit_kw("max_export_kw", window.edges), "max_export_kw")


def forbid_buying_to_sell(problem: Problem, import_kw: Term, export_kw: Term, draw_kw: Term) -> None:
    """The paper's δᵍ. It is only needed in a step in which selling pays more than buying costs."""
    (least_kw, most_kw), importing = problem.bounds(draw_kw), problem.switch()
    problem.require(import_kw <= max(most_kw, 0) * importing)
    problem.require(export_kw <= max(-least_kw, 0) * (1 - importing))


def hold_limit(problem: Problem, power_kw: Sequence[Term], limit_kw: Array | float, name: str) -> None:
    limit_kw = limit_kw + 0 * problem.window.hours
    for k in problem.steps:
        excess_kw = problem.slack(Priority.LIMIT, k, f"no plan holds {name}; the best one exceeds it by {{}} kW")
        problem.require(power_kw[k] - excess_kw <= float(limit_kw[k]))


def balance_island(problem: Problem, draw_kw: Sequence[Term], load_kw: Sequence[Term]) -> None:
    """What the island cannot supply is shed, at the price of unserved load. What it cannot use is spilt."""
    unserved_kw, spilt_kw = problem.variables(), problem.variables()
    problem.pay_per_hour(problem.window.seen.site.scenario.market.unserved_per_kwh, unserved_kw)
    problem.avoid(unserved_kw, weight=10)
    problem.avoid(spilt_kw, weight=0.75)
    for k in problem.steps:
        problem.require(draw_kw[k] - unserved_kw[k] + spilt_kw[k] == 0)
        # Shedding frees no more power than the loads draw. Only a draw that nothing can stop goes beyond that.
        problem.require(unserved_kw[k] - problem.slack(Priority.LIMIT) <= max(problem.bounds(load_kw[k])[1], 0))
