"""An island's balance of active and reactive power, with every inverter within its rating."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.capability import Capability
from cosim.clock import Mask
from cosim.grid import Phasors
from models.grid.sharing import balance, next_to_start, with_reactive_power

_NOTHING_KVAR = 1e-9
_HALVINGS = 42


class RatedPowers(NamedTuple):
    kva: Phasors
    forming: Mask
    frequency_pu: float
    lacking_kvar: float = 0.0
    """The reactive power for which no unit has room."""


def settle_island(wanted_kva: Phasors, can: Capability, losses_kva: complex, started: Mask) -> RatedPowers | None:
    """Each unit's power, or None if the island is dark.

    Where the inverters lack room for the reactive power, they charge less. If that will not do, a generator starts.
    If none can, they give less active power, and last the renewables do, so that load is shed.
    """

    def attempt(charging: float = 1, discharging: float = 1, feeding: float = 1) -> RatedPowers | None:
        """With these shares of the inverters' ratings, and of what the others feed in."""
        narrowed, wanted_kw = can, wanted_kva.real
        if (charging, discharging, feeding) != (1, 1, 1):
            rated = np.isfinite(can.max_kva)
            rating_kva = np.where(rated, can.max_kva, 0)
            low_kw = np.where(rated, np.clip(-discharging * rating_kva, can.low_kw, can.high_kw), can.low_kw)
            high_kw = np.where(rated, np.clip(charging * rating_kva, can.low_kw, can.high_kw), can.high_kw)
            narrowed = can.replace(low_kw=low_kw, high_kw=high_kw)
            wanted_kw = wanted_kw * np.where(~can.forming & (wanted_kw < 0), feeding, 1)
        if not (outcome := balance(wanted_kw, narrowed, losses_kva.real, started)).lit:
            return None
        kva, lacking_kvar = with_reactive_power(outcome, wanted_kva, can, losses_kva.imag)
        fall = outcome.fall.item()
        frequency_pu = 1 - fall / 100 if fall and np.count_nonzero(can.has_droop & outcome.forming) else 1.0
        return RatedPowers(kva, outcome.forming, frequency_pu, float(lacking_kvar))

    if not _overloaded(settled := attempt()):
        return settled
    if not _overloaded(attempt(charging=0)):
        return _most(lambda share: attempt(charging=share))
    if settled and (unit := next_to_start(can, settled.forming)).any():
        return settle_island(wanted_kva, can, losses_kva, settled.forming | unit)
    if not _overloaded(attempt(0, 0)):
        return _most(lambda share: attempt(0, share))
    return _most(lambda share: attempt(0, 0, share))


def settle_islands(wanted_kva: Phasors, can: Capability) -> tuple[Phasors, Mask]:
    """`settle_island` for a row of units each, without losses. Gives the powers, and which islands are lit."""
    outcome = balance(wanted_kva.real, can, 0.0, can.forming)
    (kva, lacking_kvar), lit = with_reactive_power(outcome, wanted_kva, can, 0.0), outcome.lit
    for row in np.flatnonzero(lit & (lacking_kvar > _NOTHING_KVAR)).tolist():
        settled = settle_island(wanted_kva[row], can.at(row), 0j, can.forming[row])
        kva[row], lit[row] = (0, False) if settled is None else (settled.kva, True)
    return kva * lit[:, None], lit


def _overloaded(settled: RatedPowers | None) -> bool:
    return settled is not None and settled.lacking_kvar > _NOTHING_KVAR


def _most(attempt: Callable[[float], RatedPowers | None]) -> RatedPowers | None:
    """The outcome at the greatest share that overloads no inverter, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _overloaded(attempt(middle)) else (middle, high)
    return None if _overloaded(settled := attempt(low)) else settled
