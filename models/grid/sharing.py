"""How an island balances itself: its grid-forming units share the imbalance, and what they cannot take is cut.

An array has an entry for each unit. With a row for each of many islands, all of those are balanced at once.
"""

from typing import Any, NamedTuple

import numpy as np

from cosim.capability import Capability
from cosim.clock import Array, Mask
from cosim.grid import Phasors

_NOTHING_KW = 1e-9
_TRACE_KW = 2e-6


class Balance(NamedTuple):
    p_kw: Array
    forming: Mask
    lit: Any
    """For each island. The powers of a dark one mean nothing."""


def balance(wanted_kw: Array, can: Capability, losses_kw: float, started: Mask) -> Balance:
    """Powers that sum to `-losses_kw`. The units in `started` run in any case."""
    forming = _start_enough(wanted_kw, can, losses_kw, can.forming | started)
    # A unit learns only its power, so one that is started here gives a trace of output to know that it runs.
    high_kw = np.where(forming & ~can.forming, np.minimum(can.high_kw, -_TRACE_KW), can.high_kw)
    p_kw = np.where(forming, np.minimum(np.maximum(wanted_kw, can.low_kw), high_kw), wanted_kw)
    deficit_kw = _total(p_kw) + losses_kw
    short = deficit_kw > 0
    taken_kw = share_out(abs(deficit_kw), can.share, np.where(short, p_kw - can.low_kw, high_kw - p_kw) * forming)
    p_kw -= np.sign(deficit_kw) * taken_kw
    rest_kw = abs(deficit_kw) - _total(taken_kw)
    if rest_kw.max() > _NOTHING_KW:
        victims = _victims(p_kw, forming, can.shed_rank, short)
        minimum_kw = np.minimum(np.maximum(-can.firm_kw, p_kw), 0) * ~(forming | short)
        p_kw, rest_kw = _cut(p_kw - minimum_kw, victims, rest_kw)
        if minimum_kw.any():
            minimum_kw, rest_kw = _cut(minimum_kw, [minimum_kw < 0], rest_kw)
            p_kw += minimum_kw
    return Balance(p_kw, forming, forming.any(axis=-1) & (rest_kw[..., 0] <= _NOTHING_KW))


def _cut(p_kw: Array, victims: list[Mask], rest_kw: Array) -> tuple[Array, Array]:
    """Each set of victims in turn, pro rata. Also gives what is still to be cut."""
    for cut in victims:
        total_kw = abs(_total(p_kw * cut))
        p_kw *= 1 - cut * (rest_kw > _NOTHING_KW) * np.minimum(rest_kw / np.maximum(total_kw, _NOTHING_KW), 1)
        rest_kw = rest_kw - total_kw
    return p_kw, rest_kw


def _victims(p_kw: Array, forming: Mask, worth: Array, short: Mask) -> list[Mask]:
    """Too little: loads are shed, the cheapest first. Too much: renewables are curtailed, and then generators dump.

    A plant's minimum is left out of that, and goes last of all.
    """
    drawing, feeding = short & ~forming & (p_kw > 0), ~short & (p_kw < 0)
    loads = [drawing & (worth == each) for each in np.unique(worth)] if worth.any() else [drawing]
    return [loads[0] | (feeding & ~forming), *loads[1:], feeding & forming]


def with_reactive_power(
    outcome: Balance, wanted_kva: Phasors, can: Capability, losses_kvar: float
) -> tuple[Phasors, Any]:
    """A device that is cut back keeps its power factor. The grid-forming units share what the island then needs.

    A unit at the rating of its inverter passes the rest on, last to those without a share. Also gives what is left.
    """
    p_kw, forming, _ = outcome
    if not (losses_kvar or wanted_kva.imag.any()):
        return p_kw.astype(complex), np.zeros(p_kw.shape[:-1])
    kept = np.divide(p_kw, wanted_kva.real, out=np.ones(p_kw.shape), where=~forming & (wanted_kva.real != 0))
    most_kvar = np.where(forming, np.sqrt(np.maximum(can.max_kva**2 - p_kw**2, 0)), np.inf)
    q_kvar = np.clip(wanted_kva.imag * kept, -most_kvar, most_kvar)
    needed_kvar = _total(q_kvar) + losses_kvar
    sign, amount_kvar = np.sign(needed_kvar), abs(needed_kvar)
    for share in (can.share * forming, forming.astype(float)):
        taken_kvar = share_out(amount_kvar, share, np.minimum(most_kvar + sign * q_kvar, amount_kvar))
        q_kvar, amount_kvar = q_kvar - sign * taken_kvar, amount_kvar - _total(taken_kvar)
        if amount_kvar.max() <= _NOTHING_KW:
            break
    return p_kw + 1j * q_kvar, amount_kvar[..., 0]


def share_out(amount_kw: Array, share: Array, room_kw: Array) -> Array:
    """In proportion to `share`; a unit at its limit passes the rest on. Units without a share take nothing."""
    free, full_kw = (share > 0) & (room_kw > 0), np.zeros(room_kw.shape)
    while True:
        weight = share * free
        taken_kw = weight * ((amount_kw - _total(full_kw)) / np.maximum(_total(weight), _NOTHING_KW**2))
        if not (filled := free & (taken_kw > room_kw)).any():
            return full_kw + taken_kw
        free, full_kw = free & ~filled, np.where(filled, room_kw, full_kw)


def next_to_start(can: Capability, forming: Mask) -> Mask:
    """The cheapest idle generator that can start, if there is one."""
    cost = np.where(forming, np.inf, can.start_rank)
    return (np.arange(cost.shape[-1]) == cost.argmin(axis=-1, keepdims=True)) & np.isfinite(cost)


def _start_enough(wanted_kw: Array, can: Capability, losses_kw: float, forming: Mask) -> Mask:
    """Start idle generators, the cheapest first, until the grid is formed and the load can be carried."""
    if not np.isfinite(can.start_rank).any():
        return forming
    least_kw = np.where(can.share > 0, can.low_kw, np.clip(wanted_kw, can.low_kw, can.high_kw))
    asks = (wanted_kw > _NOTHING_KW).any(axis=-1, keepdims=True)
    while True:
        short = _total(np.where(forming, least_kw, wanted_kw)) + losses_kw > _NOTHING_KW
        starting = next_to_start(can, forming) & (short | (asks & ~forming.any(axis=-1, keepdims=True)))
        if not starting.any():
            return forming
        forming = forming | starting


def _total(values: Array) -> Array:
    return np.add.reduce(values, axis=-1, keepdims=True)
