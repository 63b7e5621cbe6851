"""The answer to `Observation.power_flow`: a power flow by the names of buses and branches."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim.clock import Array
from cosim.elements import Elements
from cosim.errors import hint
from cosim.plant import Flow, Phasors


@dataclass(frozen=True)
class PowerFlow:
    """What `seen.power_flow` returns.

    Voltages and loadings are NaN where there is no solution, and in a part that is cut off from the main grid.
    """

    vm_pu: dict[str, float]
    """By bus, such as `bus:2`. In three phases, the mean of those that the bus has."""
    loading_percent: dict[str, float]
    """By branch, such as `trafo:0`."""
    p_kw: float
    """Drawn from the main grid."""
    q_kvar: float
    """Likewise."""
    losses_kw: float
    """In lines and transformers."""
    converged: bool
    """False if it found no solution."""
    phases: dict[str, dict[str, float]] = field(default_factory=dict)
    """In three phases: `vm_a_pu`, `vm_b_pu`, `vm_c_pu` and `unbalance_percent`, each by bus."""
    flows: dict[str, dict[str, float]] = field(default_factory=dict)
    """`p_kw`, `q_kvar` and `current_a`, each by branch, at its first bus."""

    @staticmethod
    def of(flow: Flow, elements: Elements) -> "PowerFlow":
        def by_bus(values: Array) -> dict[str, float]:
            return dict(zip(elements.buses, values.tolist(), strict=True))

        def by_branch(values: Array) -> dict[str, float]:
            return dict(zip(elements.branches, values.tolist(), strict=True))

        return PowerFlow(
            by_bus(flow.vm_pu),
            by_branch(flow.loading_percent),
            flow.exchange_kva.real,
            flow.exchange_kva.imag,
            flow.losses_kw,
            flow.converged,
            {key: by_bus(values) for key, values in flow.by_phase.items()},
            {key: by_branch(values) for key, values in flow.branches().records.items()},
        )


def with_powers(
    kva: Phasors, places: Mapping[str, int], p_kw: Mapping[str, float], q_kvar: Mapping[str, float]
) -> Phasors:
    """A copy of the devices' draws `kva`, with the powers of the named ones replaced. `places` has their positions."""
    kva = kva.copy()
    for part, given in ((kva.real, p_kw), (kva.imag, q_kvar)):
        for name, value in given.items():
            if name not in places:
                raise LookupError(f"there is no device {name!r}.{hint(name, places)}")
            if not np.isfinite(value):
                raise ValueError(f"the power of {name} is {value}; a power flow needs a finite number")
            part[places[name]] = value
    return kva
