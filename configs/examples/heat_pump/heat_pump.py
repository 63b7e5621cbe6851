"""A heat pump with its building: a model of one's own that the built-in planners can schedule."""

import math

import cosim
from agents.planning import DeviceView, Problem, Schedule
from agents.planning.problem import Priority


class HeatPump(cosim.Model):
    """The building is one heat store, which loses heat in proportion to the difference from outdoors.

    Local rule: hold `min_c`. Whatever it is told, its thermostat keeps the building in the band as far as it can.
    """

    commands = ("p_kw",)
    recorded_states = ("indoor_c",)

    max_kw: float
    """The most electric power that it draws."""
    cop: float = 3
    """Heat given for each unit of electric energy."""
    loss_kw_per_k: float
    """The building's heat loss."""
    capacity_kwh_per_k: float
    """The heat that warms the building by one kelvin."""
    outdoor_c: cosim.Series
    """The temperature outdoors."""
    min_c: float = 20
    """The lower end of the comfort band, and the temperature at the start."""
    max_c: float = 23
    """The upper end of the comfort band."""

    _indoor_c: float

    def prepare(self) -> None:
        self._indoor_c = self.min_c

    def response(self, hours: float) -> tuple[float, float]:
        """The share of its lead over outdoors that the building keeps, and the kelvins that one kW adds."""
        kept = math.exp(-hours * self.loss_kw_per_k / self.capacity_kwh_per_k)
        return kept, (1 - kept) * self.cop / self.loss_kw_per_k

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        outdoor_c, (kept, k_per_kw) = self.now.mean(self.outdoor_c), self.response(hours)
        unheated_c = outdoor_c + kept * (self._indoor_c - outdoor_c)
        least_kw, most_kw = (self.min_c - unheated_c) / k_per_kw, (self.max_c - unheated_c) / k_per_kw
        p_kw = min(max(min(setpoint.get("p_kw", 0), most_kw), least_kw, 0), self.max_kw)
        if self.now.overruled:  # an island or an outage allows no other power
            p_kw = setpoint["p_kw"]
        self._indoor_c = unheated_c + k_per_kw * p_kw
        return {"p_kw": p_kw}

    def plan(self, problem: Problem, device: DeviceView) -> Schedule:
        power_kw, outdoor_c = problem.variables(0, self.max_kw), device.forecast("outdoor_c")
        indoor_c = [device.state("indoor_c")]
        for k in problem.steps:
            kept, k_per_kw = self.response(problem.hours[k])
            next_c = problem.variable(-math.inf)
            problem.require(next_c == outdoor_c[k] + kept * (indoor_c[k] - outdoor_c[k]) + k_per_kw * power_kw[k])
            # Soft limits, so that there is a plan also in a frost or a heat wave.
            too_cold_k = problem.slack(Priority.TARGET, k, f"{device.name} will be {{}} K below its min_c")
            problem.require(next_c + too_cold_k >= self.min_c)
            problem.require(next_c - problem.slack(Priority.TARGET) <= self.max_c)
            indoor_c.append(next_c)
        return Schedule(power_kw, states={"indoor_c": indoor_c})
