"""A store of one's own that rules, planners, the optimal power flow and an island all command."""

import cosim
from agents.planning import DeviceView, Problem, Schedule


class Flywheel(cosim.Model):
    """A store without losses. Local rule: idle."""

    role = "storage"
    forms_grid = True
    recorded_states = ("stored_kwh",)

    capacity_kwh: float
    """The most that it holds."""
    max_kw: float
    """Its limit, both ways."""
    start_kwh: float = 0
    """What it holds at the start."""

    _stored_kwh: float = 0.0

    def prepare(self) -> None:
        self._stored_kwh = self.start_kwh

    def power_range(self, hours: float) -> tuple[float, float]:
        room_kwh = self.capacity_kwh - self._stored_kwh
        return -min(self.max_kw, self._stored_kwh / hours), min(self.max_kw, room_kwh / hours)

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        low_kw, high_kw = self.power_range(hours)
        p_kw = min(max(setpoint.get("p_kw", 0), low_kw), high_kw)
        self._stored_kwh += p_kw * hours
        return {"p_kw": p_kw}

    def plan(self, problem: Problem, device: DeviceView) -> Schedule:
        power_kw, stored_kwh = problem.variables(-self.max_kw, self.max_kw), [device.state("stored_kwh")]
        for k in problem.steps:
            stored_kwh.append(problem.variable(0, self.capacity_kwh))
            problem.require(stored_kwh[k + 1] == stored_kwh[k] + power_kw[k] * problem.hours[k])
        return Schedule(power_kw, states={"stored_kwh": stored_kwh})
