"""What an optimal power flow is given, and what it gives back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cosim.clock import Array, Indices
from cosim.grid import Phasors

if TYPE_CHECKING:
    from models.grid.circuit import Circuit

COLLAPSED_PU = 0.5
"""The power flow equations have a second solution below this voltage, at which no network runs."""


@dataclass(frozen=True)
class Layout:
    """What stays the same from step to step. Nodes and branch ends are numbered as in the circuit."""

    circuit: "Circuit"
    unit_kw: float
    nodes: Indices
    """Each lever's."""
    kvar_per_kw: Array
    inverter_kva: Array
    watched_nodes: Indices
    watched_ends: Indices


@dataclass(frozen=True)
class Goal:
    """Each lever pays for each kW that it draws above or below `kva`. The weights are those of eq. 45."""

    kva: Phasors
    up_price: Array
    down_price: Array
    exchange_weight: float = 0
    voltage_weight: float = 0
    """In kW² per pu²."""


@dataclass(frozen=True)
class Limits:
    vm_min_pu: Array
    vm_max_pu: Array
    """At each watched node."""
    loading_percent: Array
    """At each watched end."""
    import_kw: float = np.inf
    export_kw: float = np.inf


@dataclass(frozen=True)
class Task:
    fixed_kva: Phasors
    """What is drawn at each node beside the levers."""
    low_kw: Array
    high_kw: Array
    most_kvar: Array
    goal: Goal
    limits: Limits


class Optimum(NamedTuple):
    kva: Phasors
    objective: float
