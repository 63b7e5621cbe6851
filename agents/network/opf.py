"""The AC optimal power flow of one step (Girbau-Llistuella et al. 2017, eq. 31 to 45), on Ipopt through CasADi.

Voltages are in rectangular form, so every constraint is quadratic. Powers are in units of the largest lever.
"""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from agents.network.opf_problem import (
    BREACH_PRICE,
    COLLAPSED_PU,
    PERCENT,
    REACTIVE_PRICE,
    VOLTAGE_FIRST,
    OpfLayout,
    OpfProblem,
    OpfSolution,
    tidied,
    weights,
)
from agents.network.watched_limits import WatchedLimits
from cosim.clock import Array, Indices
from cosim.grid import Conditions, Outages, Phasors
from models.grid.network import Network
from models.grid.solvers import circuit_of

_NO_RATING_KVA = 1e8
"""Networks write a huge rating, such as 99999 kA, for none."""
_ROUNDED_TIP = 1e-8
"""So that the apparent power has a slope at 0."""
_EXCESSES = ("over", "under", "overload", "imported", "exported", "apparent")
_COLD = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 300, "nlp_scaling_method": "none"}
_WARM = _COLD | {"max_iter": 60, "mu_init": 1e-6, "warm_start_init_point": "yes"}
_WARM |= {f"warm_start_{key}": 1e-7 for key in ("bound_push", "slack_bound_push", "mult_bound_push")}


class OptimalPowerFlow:
    """Built once, and started from its last solution. Every limit is soft, so it is never infeasible for those."""

    def __init__(
        self, layout: OpfLayout, watch: WatchedLimits, network: Network, outages: Outages, time_limit_s: float
    ) -> None:
        self._layout, self._time_limit_s = layout, max(time_limit_s, 1e-9)
        self._circuit = circuit = circuit_of(network, watch.nodes, outages)
        self._inverters, self._nodes = np.flatnonzero(layout.inverter_kva), np.searchsorted(watch.nodes, layout.nodes)
        self._watch, self._own_kva = watch, network.own_kva
        self._find_watched(network)
        self._free = np.setdiff1d(np.arange(len(circuit.nodes)), circuit.slack)
        self._loose = np.setdiff1d(self._free, circuit.held)
        size, levers, watched = len(circuit.nodes), len(self._nodes), len(self._watched)
        self._x = _symbols(e=size, f=size, up=levers, down=levers, q=len(self._inverters))
        self._x |= _symbols(over=watched, under=watched, overload=len(self._ends), imported=1, exported=1)
        self._x |= _symbols(apparent=int(watch.has_rating))
        self._p = _symbols(fixed_p=size, fixed_q=size, p=levers, q=len(self._inverters))
        self._p |= _symbols(up_price=levers, down_price=levers, exchange_weight=1, voltage_weight=1)
        self._p |= _symbols(kvar_per_kw=levers, desired=watched)
        self._g, objective = self._model()
        self._program = {"x": _column(self._x), "p": _column(self._p), "g": _column(self._g), "f": objective}
        self._solvers: dict[bool, Any] = {}
        self._last: dict[str, Any] | None = None

    def solve(self, task: OpfProblem) -> OpfSolution | None:
        """What the levers should draw. None if Ipopt finds no solution."""
        self._circuit.adjust(Conditions(vm_pu=task.vm_pu))
        goal_kw = np.clip(task.goal.kva.real, task.low_kw, task.high_kw)
        data = {"p": self._parameters(task, goal_kw), **self._variable_bounds(task, goal_kw), **self._row_bounds()}
        found = self._run(True, data | self._last) if self._last else None
        found = found or self._run(False, data | {"x0": self._first_guess(task, goal_kw)})
        if found is None:
            return None
        self._last = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        forced = (goal_kw - task.goal.kva.real) / self._layout.unit_kw
        objective = float(found["f"]) + np.maximum(forced * task.goal.up_price, -forced * task.goal.down_price).sum()
        return OpfSolution(self._lever_kva(found["x"].full().ravel(), task, goal_kw), objective)

    def _find_watched(self, network: Network) -> None:
        """The nodes and the branch ends with a limit. Of buses that a switch joins, the tightest band holds."""
        watch, circuit, buses = self._watch, self._circuit, len(network.bus_nodes)
        watched = np.flatnonzero(watch.rows[:buses])
        nodes, first, of_bus = np.unique(network.bus_nodes[watched], return_index=True, return_inverse=True)
        self._watched, self._buses = np.searchsorted(watch.nodes, nodes), watched[first]
        self._low_pu, self._high_pu = np.zeros(len(nodes)), np.full(len(nodes), np.inf)
        np.maximum.at(self._low_pu, of_bus, watch.low[watched])
        np.minimum.at(self._high_pu, of_bus, watch.high[watched])
        elements = np.tile(network.branches.elements[circuit.branches], 2)
        most_percent = np.append(watch.high[buses:], np.inf)[elements]
        rated = circuit.percent_per_pu / network.base_kva > 100 / _NO_RATING_KVA
        self._ends = np.flatnonzero(rated & np.isfinite(most_percent))
        self._most_percent = most_percent[self._ends]

    def _model(self) -> tuple[dict[str, Any], Any]:
        layout, circuit, x, given = self._layout, self._circuit, self._x, self._p
        e, f, per_unit = x["e"], x["f"], circuit.base_kva / layout.unit_kw
        lever_p = given["p"] + x["up"] - x["down"]
        at_node = sparse.eye(len(circuit.nodes), format="csc")[:, self._nodes]
        drawn_p = given["fixed_p"] + _times(at_node, lever_p)
        drawn_q = given["fixed_q"] + _times(at_node, lever_p * given["kvar_per_kw"])
        drawn_q += _times(at_node[:, self._inverters], x["q"])

        # Eq. 31 to 36: what the main grid, or a generator that holds its voltage, must supply at each node.
        real, imaginary = _current(circuit.y_bus * per_unit, e, f)
        supplied_p, supplied_q = e * real + f * imaginary + drawn_p, f * real - e * imaginary + drawn_q
        exchange, vm_squared = ca.sum1(_rows(supplied_p, circuit.slack)), e**2 + f**2
        # Very short lines have admittances so large that rounding alone would exceed the tolerance.
        scale = 1 / np.maximum(np.abs(circuit.y_bus.diagonal()) * per_unit / 1e3, 1)
        rated = sparse.diags(circuit.percent_per_pu * PERCENT) @ circuit.y_ends
        real, imaginary = _current(sparse.csr_matrix(rated)[self._ends], e, f)
        rating = layout.inverter_kva[self._inverters] / layout.unit_kw
        rows = {
            "active": _rows(supplied_p * scale, self._free),
            "reactive": _rows(supplied_q * scale, self._loose),
            "held": _rows(vm_squared, circuit.held),
            "voltage": _rows(vm_squared, self._watched) + (x["under"] - x["over"]) * PERCENT,
            "loading": real**2 + imaginary**2 - x["overload"] * PERCENT,  # eq. 44, by current as in the plant
            "circle": (_rows(lever_p, self._inverters) ** 2 + x["q"] ** 2) / rating**2,  # eq. 43
            "import": exchange - x["imported"] * PERCENT,
            # Without the losses, or it would pay to burn a surplus in the lines.
            "export": -ca.sum1(drawn_p) - x["exported"] * PERCENT,
        }
        if self._watch.has_rating:  # eq. 37, and again without the losses
            both_p, exchange_q = ca.vertcat(exchange, ca.sum1(drawn_p)), ca.sum1(_rows(supplied_q, circuit.slack))
            rows["apparent"] = ca.sqrt(both_p**2 + exchange_q**2 + _ROUNDED_TIP) - x["apparent"] * PERCENT
        moves = ca.dot(given["up_price"], x["up"]) + ca.dot(given["down_price"], x["down"])
        moves += REACTIVE_PRICE * ca.sum1((x["q"] - given["q"]) ** 2 / rating)
        deviation = ca.sqrt(_rows(vm_squared, self._watched)) - given["desired"]
        roughness = given["exchange_weight"] * exchange**2 + given["voltage_weight"] * ca.sumsqr(deviation)
        breaches = ca.sum1(ca.vertcat(*(x[name] for name in _EXCESSES)))
        breaches += (VOLTAGE_FIRST - 1) * ca.sum1(x["over"] + x["under"])
        return rows, moves + roughness + BREACH_PRICE * breaches

    def _parameters(self, task: OpfProblem, goal_kw: Array) -> Array:
        unit_kw, goal = self._layout.unit_kw, task.goal
        fixed = self._fixed_kva(task) / unit_kw
        values: dict[str, Any] = {"fixed_p": fixed.real, "fixed_q": fixed.imag, "up_price": goal.up_price}
        values |= {"p": goal_kw / unit_kw, "q": goal.kva.imag[self._inverters] / unit_kw, "down_price": goal.down_price}
        values["exchange_weight"], values["voltage_weight"] = weights(goal, unit_kw, fixed.real.sum() * unit_kw)
        values["desired"] = 1 if goal.desired_pu is None else goal.desired_pu[self._buses]
        return _filled(self._p, values | {"kvar_per_kw": task.kvar_per_kw}, 0)

    def _fixed_kva(self, task: OpfProblem) -> Phasors:
        return (task.fixed_kva + self._own_kva)[self._watch.nodes]

    def _variable_bounds(self, task: OpfProblem, goal_kw: Array) -> dict[str, Array]:
        circuit, unit_kw = self._circuit, self._layout.unit_kw
        most_q = task.most_kvar[self._inverters] / unit_kw
        lowest, highest = np.full(len(circuit.nodes), -2 - 2j), np.full(len(circuit.nodes), 2 + 2j)
        lowest[circuit.slack] = highest[circuit.slack] = circuit.slack_voltage_pu  # eq. 38 and 39
        moves = {"up": (task.high_kw - goal_kw) / unit_kw, "down": (goal_kw - task.low_kw) / unit_kw}  # eq. 41 and 42
        return {
            "lbx": _filled(self._x, {"e": lowest.real, "f": lowest.imag, "q": -most_q}, 0),
            "ubx": _filled(self._x, {"e": highest.real, "f": highest.imag, "q": most_q, **moves}, np.inf),
        }

    def _row_bounds(self) -> dict[str, Array]:
        (import_kw, export_kw), unit_kw = self._watch.trade_kw, self._layout.unit_kw
        equal = {"active": 0, "reactive": 0, "held": self._circuit.held_vm_pu**2}
        highest = {"voltage": self._high_pu**2, "loading": (self._most_percent * PERCENT) ** 2, "circle": 1}
        trade = {"import": import_kw / unit_kw, "export": export_kw / unit_kw}
        trade["apparent"] = self._watch.rating_kva / unit_kw
        return {
            "lbg": _filled(self._g, equal | {"voltage": self._low_pu**2}, -np.inf),
            "ubg": _filled(self._g, equal | highest | trade, np.inf),
        }

    def _first_guess(self, task: OpfProblem, goal_kw: Array) -> Array:
        """The levers as idle as they can be: the goal may be far more than the network carries."""
        layout, circuit, kva = self._layout, self._circuit, self._fixed_kva(task)
        idle_kw = np.clip(0, task.low_kw, task.high_kw)
        np.add.at(kva, self._nodes, idle_kw * (1 + 1j * task.kvar_per_kw))
        circuit.voltage_pu = None
        circuit.solve(kva)
        voltage = circuit.first_guess(0 * kva) if circuit.voltage_pu is None else circuit.voltage_pu
        move = (idle_kw - goal_kw) / layout.unit_kw
        moves = {"up": np.maximum(move, 0), "down": np.maximum(-move, 0)}
        return _filled(self._x, {"e": voltage.real, "f": voltage.imag, **moves}, 0)

    def _run(self, warm: bool, data: Mapping[str, Any]) -> dict[str, Any] | None:
        if warm not in self._solvers:
            ipopt = (_WARM if warm else _COLD) | {"max_wall_time": self._time_limit_s}
            options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
            self._solvers[warm] = ca.nlpsol("opf", "ipopt", self._program, options)
        found = self._solvers[warm](**data)
        e, f = found["x"].full()[: 2 * len(self._circuit.nodes)].reshape(2, -1)
        return found if self._solvers[warm].stats()["success"] and np.hypot(e, f).min() > COLLAPSED_PU else None

    def _lever_kva(self, values: Array, task: OpfProblem, goal_kw: Array) -> Phasors:
        layout, ends = self._layout, np.cumsum([symbol.numel() for symbol in self._x.values()])
        x = dict(zip(self._x, np.split(values * layout.unit_kw, ends[:-1]), strict=True))
        return tidied(goal_kw + x["up"] - x["down"], x["q"], task, layout)


def _symbols(**sizes: int) -> dict[str, Any]:
    return {name: ca.SX.sym(name, size) for name, size in sizes.items()}


def _column(parts: Mapping[str, Any]) -> Any:
    return ca.densify(ca.vertcat(*parts.values()))


def _filled(parts: Mapping[str, Any], values: Mapping[str, Any], otherwise: float) -> Array:
    """A number for each entry of `_column(parts)`."""
    return np.concatenate([np.zeros(part.numel()) + values.get(name, otherwise) for name, part in parts.items()])


def _rows(column: Any, rows: Indices) -> Any:
    return column[rows.tolist()] if len(rows) else ca.SX(0, 1)


def _times(matrix: Any, column: Any) -> Any:
    if not matrix.nnz:
        return ca.SX(matrix.shape[0], 1)
    return ca.mtimes(ca.DM(sparse.csc_matrix(matrix).sorted_indices()), column)


def _current(admittance: Any, e: Any, f: Any) -> tuple[Any, Any]:
    g, b = admittance.real.copy(), admittance.imag.copy()
    return _times(g, e) - _times(b, f), _times(b, e) + _times(g, f)
