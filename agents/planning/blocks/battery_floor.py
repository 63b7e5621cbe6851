"""The least state of charge from which a battery still meets its `final_soc` and a rising `soc_min`."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import HOUR, Array
from cosim.series.series import Series
from cosim.series.varying import as_series
from models.battery import Battery
from models.storage import decay


@dataclass(frozen=True)
class BatteryFloor:
    """A `StoreFloor`, in `soc`."""

    model: Battery

    @staticmethod
    def of(model: Battery) -> "BatteryFloor | None":
        return BatteryFloor(model) if model.final_soc is not None or isinstance(model.soc_min, Series) else None

    def least(self, edges: Array, duration: int) -> Array:
        model, floors = self.model, np.full(len(edges), -np.inf)
        if model.final_soc is not None:
            kept, kwh_per_kw = decay(model.self_discharge_per_h, (duration - edges) / HOUR)
            later = kwh_per_kw * self._full_inflow_kw(edges, duration) / model.capacity_kwh
            floors = (model.final_soc - later) / np.maximum(kept, 1e-9)
        if isinstance(model.soc_min, Series):
            floors = np.maximum(floors, self._reaching_minimum(model.soc_min, edges))
        return floors

    def kw_to_reach(self, start: float, end: float, hours: float) -> float:
        model = self.model
        kept, kwh_per_kw = decay(model.self_discharge_per_h, hours)
        inflow_kw = (end - start * kept) * model.capacity_kwh / kwh_per_kw
        return float(model.conversion.terminal_kw(inflow_kw) + model.standby_kw)

    def _reaching_minimum(self, soc_min: Series, edges: Array) -> Array:
        """For each edge, the least `soc` from which every later step begins at its `soc_min` or above."""
        model = self.model
        limit_kw = as_series(np.inf if model.max_charge_kw is None else model.max_charge_kw).means(edges)
        kept, kwh_per_kw = decay(model.self_discharge_per_h, np.diff(edges) / HOUR)
        inflow_kw = model.conversion.inflow_kw(np.minimum(limit_kw, model.charge_limit_kw))
        gains, floors = inflow_kw * kwh_per_kw / model.capacity_kwh, np.append(soc_min.means(edges), -np.inf)
        for k in reversed(range(len(gains))):
            floors[k] = max(floors[k], (floors[k + 1] - gains[k]) / max(kept[k], 1e-9))
        return floors

    def _full_inflow_kw(self, edges: Array, duration: int) -> Array:
        """The mean from each edge to the end of the run."""
        model = self.model
        if not isinstance(limit := model.max_charge_kw, Series):
            return model.conversion.inflow_kw(model.charge_limit_kw)
        cuts = np.union1d(np.append(edges, duration), limit.changes(edges[0], duration))
        each_kws = model.conversion.inflow_kw(np.minimum(limit.means(cuts), model.charge_limit_kw)) * np.diff(cuts)
        left_kws = np.append(each_kws[::-1].cumsum()[::-1], 0)
        return left_kws[cuts.searchsorted(edges)] / np.maximum(duration - edges, 1)
