"""An agent that commands a foreign simulator like any other device."""

import cosim


class Limiter(cosim.Agent):
    """Gives the kiln what the farm leaves of the connection."""

    limit_kw: float

    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {"kiln": {"p_kw": self.limit_kw - seen.actual("farm", "demand_kw")}}
