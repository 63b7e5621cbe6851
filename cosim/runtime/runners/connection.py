"""What the exchange with the main grid comes to beyond its prices: the bill, emissions, and limits that vary."""

from cosim.billing.meter import Meter
from cosim.clock import Span
from cosim.results.journal import Journal
from cosim.scenario.scenario import Scenario
from cosim.series.bank import Bank
from cosim.series.series import ZERO, Series


class GridConnection:
    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        market, clock, step = scenario.market, scenario.clock, scenario.grid_step
        self.meter = Meter(market, clock, step, journal.bill) if market.charges else None
        energy = market.charges and market.charges.energy
        self._journal, self._in_doubt = journal, bool(energy and energy.net_metering and energy.assumed)
        varying = {name: getattr(scenario.grid, name) for name in ("max_import_kw", "max_export_kw")}
        varying["co2_kg_per_kwh"] = None if market.co2_kg_per_kwh is ZERO else market.co2_kg_per_kwh
        self._names = [name for name, series in varying.items() if isinstance(series, Series)]
        self._series = Bank([varying[name] for name in self._names], clock, step) if self._names else None

    def account(self, step: Span, p_kw: float, traded: float) -> dict[str, float]:
        """Further records of a step of the grid, in which the market's prices came to `traded`."""
        row = dict(zip(self._names, self._series.over(step).tolist(), strict=True)) if self._series else {}
        if "co2_kg_per_kwh" in row:
            row["co2_kg"] = row["co2_kg_per_kwh"] * max(p_kw, 0) * step.hours
        if self._in_doubt and p_kw < -1e-3:
            text = "the tariff does not say how exports are paid, so net metering is assumed; or set `sell_per_kwh`"
            self._journal.warn("market", text, step.start)
            self._in_doubt = False
        return row | self.meter.add(step.start, step.end, p_kw, traded) if self.meter else row
