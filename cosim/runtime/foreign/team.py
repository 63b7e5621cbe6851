"""The runner of agents that are entities of mosaik simulators."""

from typing import Any

import numpy as np

from cosim.clock import format_duration
from cosim.results.journal import Journal
from cosim.runtime.foreign.outbox import Outbox, OutboxConnection
from cosim.runtime.foreign.tape import Tape
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.runners.team import TeamRunner
from cosim.runtime.runners.waking_team import WakingTeamRunner
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline


class ForeignTeamRunner(TeamRunner):
    """Phases: `send` gives the simulators their measurements, and `control` reads their outputs of the same second."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        super().__init__(scenario, number, timeline, journal)
        self._agents: dict[str, Any] = {member.name: member.agent for member in self._members}
        self.outbox = Outbox(
            [
                OutboxConnection(key.rpartition(".")[0], name, link.attr, link.scale)
                for name, agent in self._agents.items()
                for key, link in agent.inputs.items()
            ]
        )
        self._measured = {name: [np.nan] * len(agent.inputs) for name, agent in self._agents.items()}
        keys = dict.fromkeys(key for agent in self._agents.values() for key in agent.outputs)
        self.tape = Tape(keys, len(self._members), powers_at_first=np.nan)

    def send(self, time: int, inputs: Inputs) -> int:
        self._observe(time, inputs)
        for member, seen in self._each_due():
            self._measured[member.name] = self._call(member, time, self._agents[member.name].measure, seen)
        due = {member.name for member, _ in self._due}
        is_step = np.array([line.receiver in due for line in self.outbox.lines], bool)
        self.outbox.put(np.array([value for own in self._measured.values() for value in own]), is_step)
        return self._next_call(time, inputs)

    def control(self, time: int, inputs: Inputs) -> int:
        played, now = self.tape.play(time), self.tape.now()
        for position, (name, agent) in enumerate(self._agents.items()):
            agent._given = {key: float(now[key][position]) for key in agent.outputs}
            for held in played[1:]:
                if any(abs(held.records[key] - played[0].records[key])[position] > 0 for key in agent.outputs):
                    step = format_duration(int(played[0].end - played[0].start))
                    text = f"its simulator changes an output between the agent's steps; give it `step: {step}`"
                    self._journal.warn(name, text, held.start, topic="step")
                    break
        return super().control(time, inputs)


class WakingForeignTeamRunner(ForeignTeamRunner, WakingTeamRunner):
    pass
