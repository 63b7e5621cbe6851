"""The coordinator's own program: the market, the limits of the connection, and the devices that no child plans."""

from dataclasses import replace

import numpy as np

from agents.distributed.division import at_nodes, needs_power_flow, pay_members
from agents.distributed.messages import Agenda
from agents.optimisation.program import Priority, Rows, Solution
from agents.optimisation.solver import Solver
from agents.planning.balance import GRID
from agents.planning.bills.accounts import pay_bills
from agents.planning.bills.meter import peak_charges, planned_meters
from agents.planning.dispatch import Dispatch
from agents.planning.draws import total_kw
from agents.planning.planned_devices import PlannedDevices
from agents.planning.window import Window
from cosim.clock import DAY, Array, Indices
from cosim.grid import CONNECTION_LIMITS, Phasors

_NAMES = ("max_import_kw", "max_export_kw")


class SharedConnection:
    """The program in which the coordinator chooses what the children should draw together.

    Attributes:
        agenda: The steps on which all parties plan. With a limit they are the grid's, and reach a day ahead.
        children_kw: The variable for the children's sum.
        exchange_kw: With the main grid, without the losses.
        limits_kw: Two rows, for the import and the export: what the limits leave for `exchange_kw`.
    """

    def __init__(self, window: Window, roster: PlannedDevices) -> None:
        scenario, self._section = window.scenario, roster.sections[0]
        is_island = not self._section.connected
        limited = is_island or any(getattr(scenario.grid, name) is not None for name in CONNECTION_LIMITS)
        if limited or (peak_charges(window.site) and not scenario.members):
            window = replace(window, least_end=window.edges[0] + DAY)
        self.dispatch = Dispatch(window, roster, supplied=False)
        self.solver = Solver()
        own, program = self.dispatch.window, self.dispatch.program
        edges = own.edges
        self.hours = own.hours
        self.children_kw = program.variables(self.hours.shape, -np.inf)
        drawn_kw = total_kw(own, self.dispatch.draws, own.own_kw(self._section))
        self.exchange_kw = drawn_kw + self.children_kw

        self._ratings = np.array(
            [scenario.grid.exchange_limit_kw(name, edges) for name in (*_NAMES, "max_exchange_kva")]
        )
        if is_island:
            self._ratings[:] = np.array([[0], [np.inf], [np.inf]])
        self.limits_kw = np.minimum(self._ratings[:2], self._ratings[2])
        self._rows = [self._hold(side) for side in (0, 1)]
        buy, sell = np.array([meter.prices(own) for meter in planned_meters(own)] or np.zeros((1, 2, 1))).swapaxes(0, 1)
        self._rebate = np.zeros(len(own.hours))
        if scenario.community and not is_island:
            fee = scenario.community.fee_per_kwh.means(own.edges)
            self._rebate = np.minimum((buy - sell).mean(0) - fee, (buy - sell).min(0)).clip(0)
        self.typical_per_kwh = float(np.abs(buy).mean())
        self.first_per_kwh = self._rebate if scenario.members else buy[0]
        program.dearest = max(program.dearest, np.abs([buy, sell]).max())
        limited_sides = tuple(np.isfinite(self.limits_kw).any(axis=1).tolist())
        self.agenda = Agenda(
            edges,
            window.edges[-1],
            window.least_end and edges[-1],
            own.applied,
            limited_sides,
            program.dearest,
            self._rebate,
        )
        self.square = program.pay_square(0.0, self.children_kw)

    def pay(self, bounds_kw: Array) -> None:
        """State the bill, once the least and the most that the children can draw together are known."""
        dispatch, program, own = self.dispatch, self.dispatch.program, self.dispatch.window
        if not self._section.connected:
            return
        if own.scenario.members:
            # What is shared is the members' import less the community's. The first part is in their rebate.
            net_kw, bought_kw = (
                sum(pay_members(dispatch, self._rebate), self.children_kw),
                program.variables(own.hours.shape),
            )
            program.require(bought_kw >= net_kw, name="community")
            program.pay(self._rebate, bought_kw, own.hours)
        else:
            # Where selling pays more than buying costs, the bill takes its big M from these bounds.
            program.confine(self.children_kw, *(bounds_kw + np.abs(bounds_kw) * [[-0.1], [0.1]]))
            dispatch.balance.add(GRID, self.children_kw + own.own_kw(self._section))
            dispatch.trades = pay_bills(dispatch.balance, dispatch.draws)
            program.confine(self.children_kw, -np.inf, np.inf)

    def allow_for_the_network(self, solution: Solution, nodes: Indices, kva: Phasors) -> None:
        """Narrow the limits by the losses and the reactive power that a power flow finds for the children's `kva`.

        The steps that are not carried out are taken to be like the last one that is.
        """
        window, edges = self.dispatch.window, self.agenda.edges[: self.agenda.applied + 1]
        if not (self._section.connected and needs_power_flow(window.scenario)):
            return
        own_nodes, own_kva = at_nodes(self.dispatch, solution, edges)
        view, nodes, kva = window.inputs.network(), np.append(own_nodes, nodes), np.concatenate([own_kva, kva])
        flows = [view.solve(view.at_nodes(nodes, each)) for each in kva.T]
        found = np.array([(f.losses_kw, f.exchange_kva.imag) if f.converged else (0, 0) for f in flows])
        losses_kw, kvar = np.pad(found, ((0, len(self.hours) - len(found)), (0, 0)), "edge").T
        self.limits_kw = np.minimum(self._ratings[:2], np.sqrt(np.maximum(self._ratings[2] ** 2 - kvar**2, 0)))
        self.limits_kw[0] -= losses_kw
        for rows, limit_kw in zip(self._rows, self.limits_kw, strict=True):
            self.dispatch.program.move(rows, high=limit_kw)

    def _hold(self, side: int) -> Rows:
        program, where = self.dispatch.program, np.isfinite(self.limits_kw[side])
        priority = Priority.LIMIT if self._section.connected else Priority.LOAD
        excess_kw = program.slack(priority, self.hours.shape, self.hours, where)
        rows = program.require((1 - 2 * side) * self.exchange_kw - excess_kw <= 0, where, _NAMES[side])
        program.move(rows, high=self.limits_kw[side])
        return rows


def shares_kw(offers_kw: Array, reach_kw: Array, room_kw: Array) -> tuple[Array, Array, Array]:
    """By child and step: the power that suits the limits, and the least and the most that it may draw.

    An excess is taken from each child in proportion to how far it can move. Room that is left is shared equally.

    Args:
        reach_kw: The least and the most that each child can draw.
        room_kw: By how much the children's sum may rise, and by how much it may fall. Negative for an excess.
    """
    signs = np.array([1, -1])[:, None, None]
    able_kw = np.maximum(signs * (offers_kw - reach_kw), 0)
    cut = np.minimum(np.maximum(-room_kw, 0) / np.maximum(able_kw.sum(1), 1e-9), 1)
    moved_kw = -(signs * able_kw * cut[:, None]).sum(0)
    up_kw, down_kw = np.maximum(room_kw - signs[:, 0] * moved_kw.sum(0), 0) / max(len(offers_kw), 1)
    return offers_kw + moved_kw, offers_kw + moved_kw - down_kw, offers_kw + moved_kw + up_kw
