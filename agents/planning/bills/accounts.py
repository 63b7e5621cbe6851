"""The bills in a plan: that of the grid connection, or those of the members whose devices are planned."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.planning.balance import GRID, Balance, Node
from agents.planning.bills.community import gain_by_sharing
from agents.planning.bills.meter import planned_meters
from agents.planning.draws import Draws
from agents.planning.schedule import CarrierFlow
from agents.planning.trade import Trade, hold_limit
from agents.planning.window import Window
from cosim.billing.members import Member
from cosim.clock import Indices
from cosim.scenario.scenario import Scenario


def pay_bills(balance: Balance, draws: Sequence[Draws], only_drawing: bool = False) -> dict[str, Trade]:
    """Close the node of each planned meter, pay its bill and hold its limits. Returns the trades by meter.

    Args:
        draws: The batches that reach the main grid. `GRID` already has their sum.
        only_drawing: Leave out the meters behind which none of these devices stands.
    """
    window, scenario = balance.window, balance.window.scenario
    for each in draws if scenario.members else ():
        numbers = map(scenario.meter_of.get, each.batch.names)
        meters = [None if number is None else scenario.meters[number].meter for number in numbers]
        balance.add_flow(CarrierFlow(GRID.carrier, meters, each.power_kw))
    nodes = set(balance.nodes)
    planned = [meter for meter in planned_meters(window) if not only_drawing or _node(meter.member) in nodes]
    trades = {meter.member.meter: Trade(balance, _node(meter.member), meter) for meter in planned}
    for trade in trades.values():
        _hold_fuse(balance, trade, draws)
    return trades


def share_in_community(balance: Balance, trades: Mapping[str, Trade]) -> None:
    """Take what the planned members gain by sharing off their bills. The other members' draws count as given."""
    window, scenario = balance.window, balance.window.scenario
    if scenario.community and (sharing := [trade for trade in trades.values() if trade.member.shares]):
        others = (member for member in scenario.meters if member.shares and member.meter not in trades)
        others_kw = [balance.drawn_kw(_node(member)).constant for member in others]
        gain_by_sharing(balance.program, window, scenario.community, sharing, others_kw)


def rows_behind(member: Member, each: Draws, scenario: Scenario) -> Indices:
    """The rows of a batch whose devices stand behind a member's meter."""
    number = scenario.meter_of[member.meter]
    return np.flatnonzero([scenario.meter_of.get(name) == number for name in each.batch.names])


def _node(member: Member) -> Node:
    """The site's meter is called `grid`, so its node is `GRID`."""
    return Node(GRID.carrier, member.meter)


def _pulse_counts(window: Window, pulse_s: int) -> bool:
    """A meter shows the mean over a step of the grid. An envelope is for the network, and so for every moment."""
    return window.site.has_operator or bool(window.scenario.grid_step % pulse_s)


def _hold_fuse(balance: Balance, trade: Trade, draws: Sequence[Draws]) -> None:
    window, member = balance.window, trade.member
    for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
        if getattr(member, name) is not None:
            power_kw = sign * trade.exchange_kw
            for each in (each for each in draws if each.pulse_s and _pulse_counts(window, each.pulse_s)):
                if len(rows := rows_behind(member, each, window.scenario)):
                    power_kw += each.swing_kw(sign)[rows].sum()
            limit_kw = member.limit_kw(name, window.edges)
            hold_limit(balance.program, window, power_kw, limit_kw, f"{name} of {member.meter}")
