"""Messages between agents, and the mailbox that holds them for one agent."""

import pickle
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import explain
from cosim.loading.packing import pack

_IMMUTABLE = {type(None), bool, int, float, complex, str, bytes, np.float64, np.int64}


class Message(NamedTuple):
    """What one agent has sent to another."""

    sender: str
    """The name of the agent that sent it."""
    body: Any
    """What was passed to `seen.send`, or returned by `report`."""
    sent: int
    """When it was sent, in seconds from the start of the run."""
    arrives: int
    """When it reached the receiver. It is later than `sent` only over a delayed link."""


class FrozenBody(NamedTuple):
    """A message's body as it was when it was sent. Each receiver gets a copy of its own."""

    content: bytes | np.ndarray

    def copy(self) -> Any:
        return pickle.loads(self.content) if isinstance(self.content, bytes) else self.content.copy()


def frozen(body: object, receiver: str) -> object:
    """The body in a form that nobody can change. Raises `TypeError` if it could not reach another process."""
    if type(body) in _IMMUTABLE:
        return body
    if type(body) is np.ndarray and not body.dtype.hasobject:
        return FrozenBody(body.copy())
    try:
        return FrozenBody(pack(body))
    except Exception as error:
        raise TypeError(
            f"its message to {receiver}, a {type(body).__name__}, cannot be copied or sent to another process "
            f"({explain(error)}). Send plain data"
        ) from None


@dataclass
class Mailbox:
    """One agent's messages. It holds only plain data, so that a run can be saved."""

    unread: list[Message] = field(default_factory=list)
    """Those that the agent has not been shown yet, delayed ones included."""
    arrived: list[Message] = field(default_factory=list)
    """Those that have arrived between its last call and this one."""
    latest: dict[str, Message] = field(default_factory=dict)
    """Of each sender, the one that was sent last among those that have arrived."""
    outgoing: list[tuple[list[str], object]] = field(default_factory=list)
    """The receivers and the body of each message that the agent has sent in this call."""

    def open(self, time: int) -> None:
        """Move the messages that have arrived by `time` from `unread` to `arrived`, in the order of arrival."""
        unread, self.unread, self.arrived = self.unread, [], []
        if len(unread) > 1:
            unread.sort(key=_ARRIVAL)
        for message in unread:
            if message.arrives > time:
                self.unread.append(message)
                continue
            if type(message.body) is FrozenBody:
                message = Message(message.sender, message.body.copy(), message.sent, message.arrives)
            self.arrived.append(message)
            if self.latest.get(message.sender, message).sent <= message.sent:
                self.latest[message.sender] = message


_ARRIVAL = attrgetter("arrives")
