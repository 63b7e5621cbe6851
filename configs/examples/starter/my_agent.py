"""A controller to start from."""

import cosim


class PeakShaver(cosim.Agent):
    """Holds the site's import at a limit: the battery charges below it, and discharges above it."""

    limit_kw: float
    """The import to aim for. Like every annotated attribute, it is set in the scenario."""

    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        net_kw = seen.forecast("homes", "demand_kw")[0] - seen.forecast("roof", "available_kw")[0]
        seen.record(net_kw=net_kw)
        # Positive is drawn from the grid. The battery keeps to its own limits, whatever it is told.
        return {"store": {"p_kw": self.limit_kw - net_kw}}
