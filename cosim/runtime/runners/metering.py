"""The meters of a run: that of the grid connection, or those of the members."""

from collections.abc import Sequence

import numpy as np

from cosim.billing.accounts import Accounts
from cosim.billing.amounts import Amount, anywhere
from cosim.clock import Array, Span
from cosim.grid import Phasors
from cosim.results.journal import Journal, JournalTable
from cosim.runtime.runners.limits import FuseMonitor
from cosim.runtime.runners.messages import Trace
from cosim.scenario.scenario import Scenario
from cosim.series.bank import Bank
from cosim.series.series import ZERO, Series


class Metering:
    """Bills each step of the grid, and records what the exchange comes to: emissions, and limits that vary."""

    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        market, clock, step = scenario.market, scenario.clock, scenario.grid_step
        self._journal, members = journal, list(scenario.members.values())
        self.accounts = Accounts(scenario.meters, scenario.community, clock, step, journal.bill)
        energies = [meter.charges and meter.charges.energy for meter in scenario.meters]
        in_doubt = [bool(energy and energy.net_metering and energy.assumed) for energy in energies]
        self._in_doubt = any(in_doubt)
        self._assumes_net_metering: Amount = np.array(in_doubt) if members else True
        varying = {name: getattr(scenario.grid, name) for name in ("max_import_kw", "max_export_kw")}
        varying["co2_kg_per_kwh"] = None if market.co2_kg_per_kwh is ZERO else market.co2_kg_per_kwh
        self._names = [name for name, series in varying.items() if isinstance(series, Series)]
        self._series = Bank([varying[name] for name in self._names], clock, step) if self._names else None
        self.member_count = len(members)
        if members:
            journal.declare(JournalTable("members", [member.meter for member in members], step, "member"))
            self._fuses = FuseMonitor(members, clock, step, journal)
            position = {name: number for number, member in enumerate(members) for name in member.devices}
            self._meter_of = [np.array([position.get(device.name, 0) for device in fleet]) for fleet in scenario.fleets]

    def members_kw(self, traces: Sequence[Trace], draws: Sequence[Phasors]) -> Array:
        """What each member draws, given what each device of each fleet does."""
        members_kw = np.zeros(self.member_count)
        for trace, draw in zip(traces, draws, strict=True):
            members_kw += np.bincount(self._meter_of[trace.fleet], draw.real, self.member_count)
        return members_kw

    def account(self, step: Span, exchange_kw: float, parts: Sequence[tuple[Span, Amount]]) -> dict[str, float]:
        """Bill a step, given the meters' powers in each of its parts. Returns further records of the grid."""
        row = dict(zip(self._names, self._series.over(step).tolist(), strict=True)) if self._series else {}
        if "co2_kg_per_kwh" in row:
            row["co2_kg"] = row["co2_kg_per_kwh"] * max(exchange_kw, 0) * step.hours
        p_kw: Amount = parts[0][1] if len(parts) == 1 else sum(kw * span.hours for span, kw in parts) / step.hours
        if self._in_doubt and anywhere(p_kw * self._assumes_net_metering < -1e-3):
            text = "the tariff does not say how exports are paid, so net metering is assumed; or set `sell_per_kwh`"
            self._journal.warn("market", text, step.start)
            self._in_doubt = False
        billed = self.accounts.add(step, p_kw, parts)
        if not self.member_count:
            return row | billed
        self._journal.record("members", int(step.start), {"p_kw": p_kw, **billed})
        self._fuses.check(p_kw, step)
        return row | {key: float(billed[key].sum()) for key in ("cost", "demand_cost") if key in billed}
