"""Warning of the limits that the plant breaches."""

import numpy as np

from cosim.clock import Array, Span
from cosim.grid import Flow, Grid, Phasors
from cosim.results.journal import Journal

# A planner that sits exactly on a limit misses it by its solver's tolerance.
_VOLTAGE_MARGIN_PU = 1e-4
_LOADING_MARGIN_PERCENT = 0.01
_POWER_MARGIN_KW = 1e-3


class Watch:
    def __init__(self, grid: Grid, journal: Journal) -> None:
        self._grid, self._journal, elements = grid, journal, grid.elements
        named = zip([*elements.buses, *elements.branches], elements.labels, strict=True)
        places = [f"{name} ({label})" if label else name for name, label in named]
        self._buses, self._branches = places[: len(elements.buses)], places[len(elements.buses) :]

    def power_flow(self, flow: Flow, time: float, kva: Phasors) -> tuple[float, float, float]:
        """Check one power flow, and return its lowest and highest voltage and its highest loading."""
        if not flow.converged:
            draw_kw = float(kva.real.sum())
            own = f" and the network's own loads {flow.own_load_kw:.6g} kW" if flow.own_load_kw else ""
            text = (
                f"the power flow has no solution with the devices drawing {draw_kw:.6g} kW{own}; the network probably "
                "cannot carry that, so check the units and the buses. Voltages are NaN there, and losses are left out"
            )
            self._journal.warn("grid", text, time, abs(draw_kw), "diverged")
            return np.nan, np.nan, np.nan
        if not self._buses:
            return 1.0, 1.0, 0.0
        grid = self._grid
        lowest, highest = np.fmin.reduce(flow.vm_pu), np.fmax.reduce(flow.vm_pu)
        loading = np.fmax.reduce(flow.loading_percent, initial=0)
        if lowest < grid.vm_min_pu - _VOLTAGE_MARGIN_PU:
            text = f"the voltage is {lowest:.4f} pu at {{}}, below the limit of {grid.vm_min_pu:g} pu"
            self._warn("vm_min_pu", text, grid.vm_min_pu - flow.vm_pu, _VOLTAGE_MARGIN_PU, self._buses, time)
        if highest > grid.vm_max_pu + _VOLTAGE_MARGIN_PU:
            text = f"the voltage is {highest:.4f} pu at {{}}, above the limit of {grid.vm_max_pu:g} pu"
            self._warn("vm_max_pu", text, flow.vm_pu - grid.vm_max_pu, _VOLTAGE_MARGIN_PU, self._buses, time)
        if loading > grid.max_loading_percent + _LOADING_MARGIN_PERCENT:
            text = f"the loading is {loading:.1f}% at {{}}, above the limit of {grid.max_loading_percent:g}%"
            excess = flow.loading_percent - grid.max_loading_percent
            self._warn("max_loading_percent", text, excess, _LOADING_MARGIN_PERCENT, self._branches, time)
        return lowest, highest, loading

    def exchange(self, p_kw: float, span: Span) -> None:
        for way, power_kw, limit_kw in zip(
            ("import", "export"), (p_kw, -p_kw), self._grid.trade_limits_kw(span), strict=True
        ):
            if power_kw > limit_kw + _POWER_MARGIN_KW:
                text = f"the {way} is {power_kw:.6g} kW at the grid connection, above the limit of {limit_kw:g} kW"
                self._journal.warn("grid", text, span.start, power_kw - limit_kw, way)

    def _warn(self, topic: str, text: str, excess: Array, margin: float, places: list[str], time: float) -> None:
        worst, others = int(np.nanargmax(excess)), int((excess > margin).sum()) - 1
        text = text.replace("{}", places[worst]) + (f", and past it at {others} more" if others > 0 else "")
        self._journal.warn("grid", text, time, float(excess[worst]), topic)
