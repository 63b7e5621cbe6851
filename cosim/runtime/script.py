"""What a script that steps a run reads and commands. It does both as an agent would, but free of noise and links."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cosim.agent import Agent
from cosim.clock import Span
from cosim.errors import InputError, hint
from cosim.observation import AgentState, Observation
from cosim.runtime.runners.messages import SCRIPT, Order
from cosim.runtime.runners.setpoint_validator import BadSetpoint, SetpointValidator
from cosim.runtime.runners.team import measured_elements
from cosim.runtime.world import World
from cosim.scenario.scenario import AgentEntry
from cosim.scenario.schema import Sensors
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Measurements
from cosim.sensing.sensors import SensorNoise
from cosim.site import Site

_FOR_EVER = 2**62


class ScriptAccess:
    """A script's view of a world that stands still."""

    def __init__(self, world: World) -> None:
        entry = AgentEntry(SCRIPT, "", Agent(), world.scenario.clock.step, None, list(world.scenario.devices), 0)
        scenario = replace(world.scenario, agents={SCRIPT: entry}, sensors=Sensors())
        self._world, self._site = world, Site(scenario, SCRIPT)
        forecasts, elements = Forecasts(scenario, world.journal), measured_elements(scenario)
        self._state = AgentState(self._site, forecasts, world.journal, elements, SensorNoise(scenario))
        self._validator = SetpointValidator(self._site)

    def state(self, name: str, attribute: str) -> float:
        """As `Simulation.state`."""
        world, slot = self._world, self._site.scenario.slots.get(name)
        now, span = world.snapshot(), Span(world.time, world.time + self._site.step, self._site.clock)
        if slot and attribute in ("p_kw", "q_kvar"):
            powers = now.fleets[slot[0]].value(attribute, world.time)
            return 0.0 if powers is None else float(powers[slot[1]])
        seen = Observation(self._state, span, Measurements(now, now), world.timeline.outages(world.time), True)
        try:
            return seen.state(name, attribute)
        except LookupError as error:
            raise InputError(f"state: {str(error).partition(': until then')[0]}") from None

    def command(self, setpoints: Mapping[str, Any]) -> None:
        """As `Simulation.command`."""
        commands, devices = dict(self._world.commands), self._site.scenario.devices
        if not isinstance(setpoints, Mapping):
            raise InputError(f'command: it takes a dict such as {{"store": {{"p_kw": 5}}}}, and not {setpoints!r}')
        for name, setpoint in setpoints.items():
            if name not in devices:
                raise InputError(f"command: there is no device {name!r}.{hint(name, devices)}")
            commands.pop(name, None)
            try:
                for entries in () if setpoint is None else self._validator.entries({name: setpoint}).values():
                    commands[name] = Order(self._world.time, _FOR_EVER, entries, SCRIPT)
            except BadSetpoint as error:
                raise InputError(f"command: it {error}") from None
        self._world.set_commands(commands)
