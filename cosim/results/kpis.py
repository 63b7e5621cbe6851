"""The KPIs, summed from the records as they come, so that they hold for a partial run too."""

from collections.abc import Mapping

import numpy as np

from cosim.clock import Array
from cosim.journal import Table

MEANINGS = {
    "cost": "Realised: purchases less sales, plus the costs of generators, wear, curtailment and unserved load",
    "import_kwh": "Drawn from the main grid",
    "export_kwh": "Fed into the main grid",
    "peak_import_kw": "Highest import in a step of the grid",
    "exchange_rms_kw": "RMS of the exchange with the main grid, counting switching inside a step",
    "load_kwh": "Served to loads, the network's own included",
    "peak_load_kw": "Highest total load in a step of the grid",
    "unserved_kwh": "Load shed against its will",
    "curtailed_kwh": "Renewable energy not used",
    "losses_kwh": "Lost in lines and transformers",
    "vm_min_pu": "Lowest voltage in the power flows that converged",
    "vm_max_pu": "Highest voltage in them",
    "max_loading_percent": "Highest loading of a line or transformer in them",
    "balance_error_kwh": "Net import less all that is drawn and lost: about 0",
    "diverged_steps": "Steps with a power flow that has no solution",
    "fallbacks": "Solves that failed or ran out of time",
}


class Totals:
    def __init__(self, unserved_per_kwh: float) -> None:
        self._unserved_per_kwh = unserved_per_kwh
        self._sums = dict.fromkeys(MEANINGS, 0.0) | dict.fromkeys(("vm_min_pu", "vm_max_pu"), np.nan)
        self._sums["max_loading_percent"] = np.nan
        self._hours = self._squares = 0.0

    def count(self, kpi: str, amount: float) -> None:
        self._sums[kpi] = self._sums.get(kpi, 0.0) + amount

    def add(self, table: Table, hours: Array, columns: Mapping[str, Array]) -> None:
        """Take in rows of a table. Each column has a row for each step, and a column for each name."""

        def kwh(power_kw: Array) -> float:
            return float(hours @ np.nansum(power_kw, axis=1))

        if table.states or table.role in ("agent", "bus", "branch"):
            return
        if "cost" in columns:
            self.count("cost", float(np.nansum(columns["cost"])))
        for name in ("unserved", "curtailed"):
            if f"{name}_kw" in columns:
                self.count(f"{name}_kwh", kwh(columns[f"{name}_kw"]))
        p_kw = columns["p_kw"]
        if table.role != "grid":
            self.count("balance_error_kwh", -kwh(p_kw))
            if table.role == "load":
                self.count("load_kwh", kwh(np.maximum(p_kw, 0)))
            return
        self.count("import_kwh", kwh(np.maximum(p_kw, 0)))
        self.count("export_kwh", kwh(np.maximum(-p_kw, 0)))
        self.count("load_kwh", kwh(columns["own_load_kw"]))
        self.count("losses_kwh", kwh(columns["losses_kw"]))
        self.count("balance_error_kwh", kwh(p_kw - columns["losses_kw"] - columns["own_kw"]))
        self.count("diverged_steps", float(columns["diverged"].sum()))
        self._hours += float(hours.sum())
        self._squares += kwh(columns["rms_kw"] ** 2)
        for kpi, column, extreme in (
            ("peak_import_kw", "p_kw", np.fmax),
            ("peak_load_kw", "load_kw", np.fmax),
            ("vm_min_pu", "vm_min_pu", np.fmin),
            ("vm_max_pu", "vm_max_pu", np.fmax),
            ("max_loading_percent", "max_loading_percent", np.fmax),
        ):
            self._sums[kpi] = float(extreme.reduce(columns[column].ravel(), initial=self._sums[kpi]))

    def kpis(self) -> dict[str, float]:
        sums = self._sums
        return sums | {
            "cost": sums["cost"] + self._unserved_per_kwh * sums["unserved_kwh"],
            "exchange_rms_kw": (self._squares / self._hours) ** 0.5 if self._hours else 0.0,
            "diverged_steps": int(sums["diverged_steps"]),
            "fallbacks": int(sums["fallbacks"]),
        }
