"""From a simulator's answer to the arrays of a fleet or a team."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cosim.loading.scalar_fleet import is_rate
from cosim.runtime.foreign.tape import Tape, Update

_ABSENT = float("nan")
_PLAIN = {float, int, bool, np.float64}


class OutputSource(NamedTuple):
    """Where one device's or agent's value of a key comes from."""

    name: str
    position: int
    eid: str
    attr: str
    scale: float


class Reader:
    """Reads one key of the entities that one simulator has in one fleet or team, onto each of that one's tapes."""

    def __init__(self, key: str, sources: Sequence[OutputSource], tapes: Sequence[Tape]) -> None:
        self._key, self._sources, self._tapes = key, sources, tapes
        self._ports = [(source.eid, source.attr) for source in sources]
        self._positions = np.array([source.position for source in sources])
        self._scales = np.array([source.scale for source in sources])
        self._is_setpoint = "." in key
        self._was_given = np.zeros(len(sources), bool)

    def read(self, answer: Mapping[str, Any], time: int, owes_powers: bool) -> None:
        """An output that is left out keeps its value. A setpoint of None is none."""
        try:
            given = [answer[eid][attr] for eid, attr in self._ports]
        except (KeyError, TypeError):
            given = [(answer.get(eid) or {}).get(attr, _ABSENT) for eid, attr in self._ports]
        if _PLAIN.issuperset(map(type, given)) and np.isfinite(values := np.array(given, float)).all():
            update, self._was_given[:] = Update(self._key, self._positions, values * self._scales), True
        else:
            own = [n for n, value in enumerate(given) if self._counts(self._sources[n], value, owes_powers)]
            values = np.array([given[n] for n in own], float) * self._scales[own]
            update, self._was_given[own] = Update(self._key, self._positions[own], values), True
        for tape in self._tapes:
            tape.add(time, update)

    def never_given(self) -> list[tuple[str, str]]:
        return [(own.name, own.attr) for own, given in zip(self._sources, self._was_given, strict=True) if not given]

    def _counts(self, source: OutputSource, value: Any, owes_powers: bool) -> bool:
        is_power = is_rate(self._key)
        if value is None and self._is_setpoint:
            return True
        if value is _ABSENT or (value is None and not (owes_powers and is_power)):
            return False
        if isinstance(value, np.ndarray) and value.shape == ():
            value = value[()]
        if not isinstance(value, Real | np.bool_):
            cure = f"Another simulator can be sent any value, by `from: {source.name}.{source.attr}` without an output"
            raise ValueError(
                f"its get_data() gave {repr(value)[:60]} for {source.attr}, and the output {self._key} of "
                f"{source.name} takes a number. {'Name another `attr`' if self._is_setpoint or is_power else cure}"
            )
        if (is_power or self._is_setpoint) and not math.isfinite(value):
            raise ValueError(f"its get_data() gave {value} for {self._key} of {source.name}, from {source.attr}")
        return True
