"""Wires in a plan: a demand or a feed-in that follows the planned power or state of another device."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from agents.planning.parts.ratings import at_least, at_most
from agents.planning.resampling import at_moments, mean_between
from agents.planning.window import Window
from cosim.clock import Array
from cosim.scenario.scenario import Device, Scenario
from cosim.series.series import Scaled, Series
from cosim.series.sums import Sum
from cosim.series.wired import Wired

if TYPE_CHECKING:
    from agents.planning.batch import BatchView
    from agents.planning.draws import Draws

_FAR = 1e6


def wired_inputs(scenario: Scenario) -> set[tuple[str, str]]:
    """The devices and parameters that a plan ties to their senders."""
    wires = (wire for wire in scenario.wires if wire.written.parameter in ("demand_kw", "available_kw"))
    return {(wire.receiver, wire.written.parameter) for wire in wires if wire.senders[0] in scenario.devices}


class _Input(NamedTuple):
    device: Device
    parameter: str
    edges: Array
    variables: Terms
    low: Array
    high: Array


class PlannedWires:
    """A block gets variables for a wired series, and `connect` ties those to their senders once all blocks are stated.

    So the order of the blocks does not matter, and wires may form a loop.
    """

    def __init__(self, program: Program, window: Window, wired: set[tuple[str, str]]) -> None:
        self._program = program
        self._window = window
        self._wired = {key for key in wired if not window.inputs.is_given(*key)}
        self._inputs: list[_Input] = []
        self._senders: Mapping[str, tuple[Draws, int]] = {}

    def series(self, view: "BatchView[Any]", parameter: str, expected: Array, low: Any, high: Any) -> Terms | Array:
        """A series of a batch, cut to a range: variables for the devices that have a wire, and else `expected`."""
        is_wired = np.array([[(name, parameter) in self._wired] for name in view.batch.names])
        if not is_wired.any():
            return expected
        low, high = np.broadcast_to(low, view.shape), np.broadcast_to(high, view.shape)
        variables = self._program.variables(view.shape, low, high, is_wired)
        for i in np.flatnonzero(is_wired).tolist():
            device = view.batch.group.devices[i]
            self._inputs.append(_Input(device, parameter, view.window.edges, variables[i], low[i], high[i]))
        return variables + expected * ~is_wired

    def connect(self, draws: Sequence["Draws"]) -> None:
        """State each wired series as its senders give it. Senders come first, so that their bounds carry on."""
        program = self._program
        self._senders = {name: (each, i) for each in draws for i, name in enumerate(each.batch.names)}
        for each in sorted(self._inputs, key=lambda each: each.device.stage):
            value = self._terms(getattr(each.device.model, each.parameter), each)
            if np.isfinite(each.low).all():
                value = at_least(program, value, each.low)
            if np.isfinite(each.high).any():
                value = at_most(program, value, each.high)
            program.require(each.variables == value)
            program.confine(each.variables, *np.clip(program.bounds(value), each.low, each.high))

    def _terms(self, series: Series, into: _Input) -> Terms:
        """A part that is not planned is read as a forecast would: a wire keeps its last value."""
        if isinstance(series, Scaled):
            return self._terms(series.base, into) * series.factor
        if isinstance(series, Sum):
            first, *others = (self._terms(member, into) for member in series.members)
            return _through(series.then, sum(others, first))
        if isinstance(series, Wired):
            senders = self._window.scenario.wires[series.number].senders
            if len(sent := list(self._sent(series, senders, into))) == len(senders):
                return sum(sent[1:], sent[0]) * series.scale + series.offset
        return Terms(series.means(into.edges))

    def _sent(self, wire: Wired, senders: Sequence[str], into: _Input) -> Iterator[Terms]:
        """What each sender gives in the receiver's steps, with the lags of the plant. One without a plan is missing."""
        window, step = self._window, into.device.step
        attribute = window.scenario.wires[wire.number].written.attribute
        starts, ends = into.edges[:-1] // step * step, np.ceil(into.edges[1:] / step) * step
        for name in senders:
            if name in window.outages.devices and attribute == "p_kw":
                yield Terms(np.zeros(len(starts)))
            if name not in self._senders:
                continue
            (draws, row), own_step = self._senders[name], window.scenario.devices[name].step
            if attribute == "p_kw" and wire.initial is None and own_step >= step:
                yield mean_between(draws.power_kw[row], window.edges, into.edges[:-1], into.edges[1:], 0)
            elif attribute == "p_kw":
                last_kw = window.inputs.state(draws.batch.group, "p_kw")[row]
                last_kw = last_kw if window.edges[0] else wire.at_first / len(senders)
                yield mean_between(draws.power_kw[row], window.edges, starts - step, ends - step, last_kw)
            elif attribute in draws.states:
                # The mean of the moments at which the receiver reads the state.
                moments = (starts + ends - step) / 2 - (0 if wire.initial is None else min(step, own_step))
                state = at_moments(draws.states[attribute][row], window.edges, moments)
                yield state * (moments >= 0) + wire.at_first * (moments < 0)


def _through(then: Callable[[Array], Array] | None, terms: Terms) -> Terms:
    """A sum's `scale` and `offset`. A cut at 0 may follow them, so they are read on the side that is not flat."""
    if then is None:
        return terms
    far_below, below, above, far_above = then(np.array([-2, -1, 1, 2]) * _FAR)
    slope, offset = (far_above - above) / _FAR, 2 * above - far_above
    if not slope:
        slope, offset = (below - far_below) / _FAR, 2 * below - far_below
    return terms * slope + offset
