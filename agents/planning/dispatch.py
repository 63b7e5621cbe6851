"""The least-cost dispatch of a site: a block for each batch, and a balance for each section of the network."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.planning import blocks
from agents.planning.balance import Trade, charge_from_renewables, trade_with_main_grid
from agents.planning.bills.demand_charges import Billed, pay_demand_charges
from agents.planning.bills.tiers import pay_for_the_months_energy
from agents.planning.draws import Block, Draws
from agents.planning.islands.island import Island, balance_island
from agents.planning.islands.surplus import uncapped
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.steps import with_all_steps
from agents.planning.window import Window
from cosim.clock import HOUR, Array
from cosim.grid import CONNECTION_LIMITS, Section


class Dispatch:
    """A planner may add constraints and costs to `program` before it solves.

    `block` schedules a flexible batch. `with_network` says that the planner will add the limits of the network.
    """

    def __init__(
        self, window: Window, roster: PlannedDevices, block: Block = blocks.schedule, with_network: bool = False
    ) -> None:
        site, grid = window.site, window.scenario.grid
        charges = site.scenario.market.charges
        self._holds_network = with_network and grid.node_count > 1
        self._limited = (
            roster.has_island
            or bool(charges and charges.peaks)
            or any(getattr(grid, name) is not None for name in CONNECTION_LIMITS)
            or bool(roster.varying_limits)
            or self._holds_network
        )
        self.needs_caps = self._holds_network
        """An island's plants are capped for more than its balance."""
        self.roster, member = roster, window.member
        self.window = replace(member.steps, member=member) if member else with_all_steps(window, roster, self._limited)
        self.program = member.program if member else Program(site.step / HOUR)
        self.draws = [Draws(self.program, self.window, batch, block) for batch in roster.batches]
        self.trade: Trade | None = None
        self.billed: list[Billed] = []
        """One for each demand charge."""
        self.islands: list[tuple[Section, Island]] = []
        for section in roster.sections:
            here = self.draws_in(section)
            charge_from_renewables(self.program, self.window, here)
            if section.connected:
                self.trade = trade_with_main_grid(self.program, self.window, here, section)
                if charges:
                    self.billed = pay_demand_charges(self.program, self.window, self.trade.import_kw)
                if charges and charges.energy:
                    pay_for_the_months_energy(self.program, self.window, charges.energy, *self.trade[:2])
            elif any(each.batch.flexible for each in here):
                self.islands.append(
                    (section, balance_island(self.program, self.window, here, self.window.own_kw(section)))
                )
        self._size = self.program.size

    def renew(self, window: Window, roster: PlannedDevices) -> bool:
        """Make it the dispatch of a later window by changing numbers alone. If that fails, it is of no further use."""
        if roster is not self.roster or self.trade is None or self.islands or self.program.size != self._size:
            return False
        if self.window.has_tail or window.scenario.market.charges:
            return False
        last, self.window = self.window, with_all_steps(window, roster, self._limited)
        is_alike = (self.window.hours.tobytes(), self.window.applied) == (last.hours.tobytes(), last.applied)
        if not is_alike or self.window.has_tail or not all(each.renew(self.window) for each in self.draws):
            return False
        is_renewed, self._size = self.trade.renew(self.window), self.program.size
        return is_renewed

    def draws_in(self, section: Section) -> list[Draws]:
        return [each for each in self.draws if each.batch.section is section]

    def plan(self, solution: Solution) -> Plan:
        """Up to the horizon."""
        steps = int(self.window.in_horizon.sum())
        power_kw: dict[str, Array] = dict.fromkeys(self.roster.idle, np.zeros(steps))
        setpoints: dict[str, dict[str, Array]] = {}
        states: dict[str, dict[str, Array]] = {}
        for each in self.draws:
            names, drawn_kw = each.batch.names, solution.values(each.power_kw)
            power_kw.update(zip(names, drawn_kw[:, :steps], strict=True))
            if each.batch.flexible:
                setpoints |= _by_device(names, each.setpoints(solution, drawn_kw), steps)
                states |= _by_device(names, each.states(solution), steps + 1)
        for shedding in (shedding for _, island in self.islands for shedding in island.sheddings):
            told = {"shed": shedding.shares(solution)[:steps]}
            setpoints |= {name: setpoints.get(name, {}) | told for name in shedding.names}
        for section, _ in () if self.needs_caps else self.islands:
            for name, free in uncapped(self.window, self.draws_in(section), solution).items():
                if name in setpoints:
                    setpoints[name]["p_kw"] = np.where(free[:steps], np.nan, setpoints[name]["p_kw"])
        exchange_kw = np.zeros(steps)
        if self.trade:
            exchange_kw = (solution.values(self.trade.import_kw) - solution.values(self.trade.export_kw))[:steps]
        paid_kw = None
        if self.billed and not self._holds_network:
            rooms_kw = [charge.room_kw(solution, len(self.window.hours))[:steps] for charge in self.billed]
            paid_kw = exchange_kw.clip(0) + np.min(rooms_kw, axis=0)
        return Plan(self.window.edges[: steps + 1], exchange_kw, power_kw, setpoints, states, paid_kw)


def _by_device(names: list[str], arrays: Mapping[str, Array], count: int) -> dict[str, dict[str, Array]]:
    return {name: {key: rows[i, :count] for key, rows in arrays.items()} for i, name in enumerate(names) if arrays}
