"""Joining a run's warnings, so that a fault which lasts a year is one line."""

import re
from dataclasses import dataclass

from cosim.clock import Clock

_NUMBER = re.compile(r"(?<![\w:])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")
_MOST = 1000


@dataclass
class _Topic:
    text: str
    severity: float
    worst: float
    first: float
    last: float
    times: int = 0


class Warnings:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._left_out = clock, 0
        self._topics: dict[tuple[str, str], _Topic] = {}

    def add(self, source: str, text: str, time: float, severity: float, topic: str | None) -> None:
        key = (source, topic or _NUMBER.sub("", text))
        if key not in self._topics and len(self._topics) >= _MOST and source != "grid":
            self._left_out += 1
            return
        known = self._topics.setdefault(key, _Topic(text, severity, time, time, time))
        known.times, known.last = known.times + 1, time
        if severity > known.severity:
            known.text, known.severity, known.worst = text, severity, time

    def lines(self) -> list[str]:
        when, lines = self._clock.text, []
        for (source, _), topic in sorted(self._topics.items(), key=lambda item: (item[1].first, item[0])):
            line = f"{source}, {when(topic.worst)}: {topic.text}"
            if topic.times > 1:
                which = "worst" if topic.severity else "first"
                line += f" (the {which} of {topic.times} times, from {when(topic.first)} to {when(topic.last)})"
            lines.append(line)
        return lines + ([f"{self._left_out} further warnings are left out"] if self._left_out else [])
