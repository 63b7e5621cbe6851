"""The rule that most home batteries follow, to set against a planner."""

import cosim


class SelfConsumption(cosim.Agent):
    """Stores the surplus, and covers the deficit."""

    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {"store": {"p_kw": seen.actual("roof", "available_kw") - seen.actual("homes", "demand_kw")}}
