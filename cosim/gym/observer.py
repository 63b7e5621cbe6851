"""What seats see at a step for which mosaik has not yet called them."""

from collections.abc import Sequence
from dataclasses import replace

from cosim.messages import Mailbox
from cosim.observation import AgentState, Observation
from cosim.runtime.runners.links import DeviceLink
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements, Snapshot
from cosim.site import Site


class EnvObserver:
    """Each seat gets the plant's snapshot through a link like its own, so delays and outages hold for it."""

    def __init__(self, scenario: Scenario, seats: Sequence[str]) -> None:
        self._timeline, self._sites = Timeline(scenario), {name: Site(scenario, name) for name in seats}
        self._links = {name: DeviceLink(name, scenario.agents[name].agent.on_site, self._timeline) for name in seats}
        self._agent_states: dict[str, AgentState] = {}
        self._earlier: Snapshot | None = None

    def meet(self, seen: Observation) -> None:
        """Get to know the states of this seat's team, which hold their messages."""
        if seen.site.name not in self._agent_states:
            self._agent_states |= seen._agent_state.team.agent_states

    def observations(self, first: Observation) -> dict[str, Observation]:
        """Those of all seats, at the step that `first` begins."""
        now, observations = first._agent_state.team.snapshot, {}
        assert now is not None
        taken, self._earlier = Measurements(now, self._earlier or now), now
        for name, link in self._links.items():
            agent_state = self._agent_states.get(name) or replace(
                first._agent_state, site=self._sites[name], mailbox=Mailbox()
            )
            received, linked = link.measurements(taken), self._timeline.delay(name, now.time) is not None
            observations[name] = Observation(
                agent_state, first.span, received, self._timeline.outages(received.now.time), linked
            )
        return observations
