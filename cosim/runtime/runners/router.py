"""Carrying messages from team to team, and running the rounds of negotiation.

A mosaik connection holds only its last value, so a slow agent would miss most of what a fast one sends. Messages
therefore wait in the router's queues. The connections between teams only make a receiver wait for its senders.
"""

import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from cosim.messages import Message
from cosim.scenario.scenario import Scenario

NEGOTIATE, REPORT, CONTROL = range(3)
_STAGES = {"negotiate": NEGOTIATE, "report": REPORT, "send": CONTROL, "control": CONTROL}

Turn: TypeAlias = tuple[int, int, int]
"""A place in the order of the agents' calls: the second, the stage within it, and the round of negotiation."""


class MessageBatch(NamedTuple):
    """Messages that one team has sent to another in one call."""

    sent: Turn
    source: int
    target: int
    readable: Turn
    """The receiving team gets it at its first call from then on."""
    messages: list[tuple[str, Message]]
    """Each with its receiver's name."""


class Sent(NamedTuple):
    """What a team has sent in one call."""

    negotiates: bool = False
    """An agent has sent something in a round, even if it was lost. So another round follows."""
    batches: tuple[MessageBatch, ...] = ()


class Router:
    """The messages that are under way between teams. A run has one, in its main process. It holds only plain data.

    What a team receives depends on the `Turn` of its call alone, and not on how far other simulators have run ahead.
    """

    def __init__(self, scenario: Scenario, *_: object) -> None:
        self.ports: dict[str, Any] = {"turn": None}
        self._queues: list[list[MessageBatch]] = [[] for _ in scenario.teams]
        self._steps = {number: team[0].step for number, team in enumerate(scenario.teams) if team[0].negotiates}
        self._max_rounds = scenario.links.max_rounds
        self._round = 0
        self._is_talking = False

    def deliver(self, team: int, method: str, time: int) -> dict[str, list[Any]]:
        """The further inputs of a team's phase: the batches that it can read, in the order of sending."""
        stage, queue = _STAGES[method], self._queues[team]
        turn = (time, stage, self._round if stage == NEGOTIATE else 0)
        due = [batch for batch in queue if batch.readable <= turn]
        self._queues[team] = [batch for batch in queue if batch.readable > turn] if len(due) < len(queue) else []
        if len(due) > 1:
            due.sort(key=lambda batch: batch[:2])
        return {"messages": due, "round": [turn[2]]}

    def collect(self, sent: Sent) -> None:
        """Queue what a team's phase has put on its port `sent`."""
        for batch in sent.batches:
            self._queues[batch.target].append(batch)
        self._is_talking |= sent.negotiates

    def rounds(self, time: int) -> Iterator[list[int]]:
        """For each round at `time`, the teams whose `negotiate` has to be called before the next round."""
        due = [team for team, step in self._steps.items() if time % step == 0]
        for number in range(self._max_rounds if due else 0):
            self._round, self._is_talking = number, False
            yield due
            if not self._is_talking:
                return

    def save(self) -> bytes:
        waiting = [batch for queue in self._queues for batch in queue]
        return pickle.dumps(waiting) if waiting else b""

    def load(self, saved: bytes, scenario: Scenario) -> None:
        """In a fork a receiver may be in another team, or be gone."""
        team_of = {entry.name: number for number, team in enumerate(scenario.teams) for entry in team}
        for batch in pickle.loads(saved) if saved else ():
            for team in dict.fromkeys(team_of[name] for name, _ in batch.messages if name in team_of):
                own = [each for each in batch.messages if team_of.get(each[0]) == team]
                self._queues[team].append(batch._replace(target=team, messages=own))

    def next_rounds(self, time: int) -> int:
        """The first moment after `time` at which a team negotiates."""
        return min((time // step + 1) * step for step in self._steps.values())
