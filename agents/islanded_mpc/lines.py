"""The limits of lines and transformers in a DC power flow (Gholami and Pisano, eq. 28)."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.planning.dispatch import Dispatch
from agents.planning.problem import Priority, Solution
from cosim.clock import Array, Indices
from cosim.grid import Section
from cosim.scenario.scenario import Device
from models.battery import Battery
from models.generator import Generator
from models.grid.plant import circuit_of
from models.load import Load

if TYPE_CHECKING:
    from models.grid.circuit import Circuit

_MARGIN = 1e-3
_MOST_CORRECTIONS = 3


class LineLimits:
    """Soft limits on the branches of one section.

    The DC flow knows no losses, reactive power or sagging voltage. So the steps that are carried out are also put to
    the AC power flow, and a branch that it finds overloaded gets a lower limit.
    """

    def __init__(self, dispatch: Dispatch, section: Section, devices: Sequence[Device]) -> None:
        self._problem, seen = dispatch.problem, dispatch.window.seen
        grid: Any = seen.site.scenario.grid
        self._nodes = np.searchsorted(section.nodes, [device.node for device in devices])
        shares = np.array([0.0 if section.connected else _droop_share(device.model) for device in devices])
        self._corrections_left = 0
        if len(section.nodes) == 1 or not (section.connected or shares.any()):
            return
        slack = None if section.connected else devices[int(shares.argmax())].node
        self._circuit = circuit = circuit_of(grid.network, section.nodes, seen.outages, slack)
        # What a plan sheds or spills, the plant first puts on the grid-forming units.
        self._taken = np.bincount(self._nodes, shares, len(section.nodes)) / (shares.sum() or 1)
        self._own_kva = grid.network.own_kva[section.nodes]
        self._kva_per_kw = np.array([1 + 1j * np.tan(np.arccos(_power_factor(device.model))) for device in devices])
        self._powers = [dispatch.schedules[device.name].power_kw for device in devices]
        self._factors = flow_factors(circuit, np.abs(grid.network.branches.y_ft[circuit.branches]), self._taken)
        with np.errstate(divide="ignore"):
            self._limit_kva = grid.max_loading_percent * circuit.base_kva / circuit.percent_per_pu.reshape(2, -1)
        self._limit_kw = self._limit_kva.min(axis=0)
        self._bounds_kw = np.array([[self._problem.bounds(term) for term in power] for power in self._powers])
        self._judged: tuple[Solution | None, dict[int, float]] = None, {}
        self._corrections_left = _MOST_CORRECTIONS
        self._hold(np.flatnonzero(np.isfinite(self._limit_kw)))
        self._problem.refine(self._correct)

    def overloaded(self, solution: Solution) -> bool:
        """Whether the next solve has lower limits."""
        return bool(self._corrections_left and self._lower_limits_kw(solution))

    def _hold(self, branches: Indices) -> None:
        """Eq. 28b, wherever the devices' ranges could break it and the plan has a say."""
        problem, factors = self._problem, self._factors[branches][:, self._nodes]
        own_kw = self._factors[branches] @ self._own_kva.real
        middle_kw, half_kw = self._bounds_kw.mean(axis=2), np.diff(self._bounds_kw)[:, :, 0] / 2
        flow_kw, swing_kw = own_kw[:, None] + factors @ middle_kw, np.abs(factors) @ half_kw
        for sign in (1, -1):
            at_risk = (sign * flow_kw + swing_kw > self._limit_kw[branches, None]) & (swing_kw > 0)
            for row, k in np.argwhere(at_risk).tolist():
                moving = np.flatnonzero((factors[row] != 0) & (half_kw[:, k] > 0))
                fixed_kw = float(flow_kw[row, k] - factors[row, moving] @ middle_kw[moving, k])
                flow = problem.total(float(factors[row, i]) * self._powers[i][k] for i in moving) + fixed_kw
                problem.require(sign * flow - problem.slack(Priority.LIMIT) <= float(self._limit_kw[branches[row]]))

    def _correct(self, solution: Solution) -> Callable[[], None] | None:
        def lower() -> None:
            limits_kw = self._lower_limits_kw(solution)
            self._limit_kw[list(limits_kw)] = list(limits_kw.values())
            self._hold(np.array(list(limits_kw)))
            self._corrections_left -= 1

        return lower if self.overloaded(solution) else None

    def _lower_limits_kw(self, solution: Solution) -> dict[int, float]:
        """For each branch that keeps its DC limit and is overloaded all the same."""
        if self._judged[0] is solution:
            return self._judged[1]
        circuit, applied, lower_kw = self._circuit, self._problem.window.applied, self._limit_kw.copy()
        for p_kw in np.array([solution.values(power[:applied]) for power in self._powers]).T:
            kva = self._own_kva.copy()
            np.add.at(kva, self._nodes, p_kw * self._kva_per_kw)
            circuit.solve(kva - kva.sum() * self._taken)
            if circuit.voltage_pu is not None:
                ends_kva = np.abs(circuit.y_ends @ circuit.voltage_pu).reshape(2, -1) * circuit.base_kva
                loading, flow_kw = (ends_kva / self._limit_kva).max(axis=0), np.abs(self._factors @ kva.real)
                over = (loading > 1) & (flow_kw < self._limit_kw * (1 + _MARGIN))
                lower_kw[over] = np.minimum(lower_kw[over], flow_kw[over] / loading[over] * (1 - _MARGIN))
        self._judged = solution, {int(i): float(lower_kw[i]) for i in np.flatnonzero(lower_kw < self._limit_kw)}
        return self._judged[1]


def flow_factors(circuit: "Circuit", susceptance: Array, taken: Array) -> Array:
    """The flow in each branch for a kW that is drawn at each node, and supplied by the nodes' shares in `taken`.

    Without any shares, the circuit's slack supplies it.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, size = len(susceptance), len(circuit.nodes)
    signs = np.repeat([1.0, -1.0], count)
    incidence = sparse.csc_array((signs, (np.tile(np.arange(count), 2), circuit.ends)), (count, size))
    free, factors = np.setdiff1d(np.arange(size), circuit.slack), np.zeros((count, size))
    if len(free):
        flow_per_rad = sparse.diags_array(susceptance) @ incidence[:, free]
        factors[:, free] = -splu((incidence[:, free].T @ flow_per_rad).tocsc()).solve(flow_per_rad.T.toarray()).T
    return np.round(factors - (factors @ taken)[:, None], 9)


def _droop_share(model: object) -> float:
    if isinstance(model, Battery):
        return model.forming_share
    if isinstance(model, Generator):
        return model.max_kw if model.droop_share is None else model.droop_share
    return 0.0


def _power_factor(model: object) -> float:
    return model.power_factor if isinstance(model, Load) else 1.0
