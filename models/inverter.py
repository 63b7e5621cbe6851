"""Volt-var and volt-watt: the curves of PV, wind and battery inverters."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from cosim.clock import Array, Indices, Mask
from cosim.grid import Phasors

Points = list[tuple[float, float]]


def _is_curve(points: Points) -> Points:
    if len(points) < 2:
        raise ValueError("needs two or more pairs [voltage in pu, share of inverter_kva]")
    for vm_pu, share in points:
        if not 0.5 <= vm_pu <= 1.5:
            raise ValueError(f"has the voltage {vm_pu:g}; it is per unit, near 1, and comes first in each pair")
        if abs(share) > 1:
            raise ValueError(f"has the share {share:g}; it is a part of `inverter_kva`. Did you mean {share / 100:g}?")
    if any(after <= before for (before, _), (after, _) in pairwise(points)):
        raise ValueError("has voltages that do not rise from each pair to the next")
    return points


def _draws_more(points: Points) -> Points:
    if points[-1][1] < points[0][1]:
        raise ValueError(
            "falls as the voltage rises, which would drive the voltage further. Its shares are reactive power drawn, "
            "so turn round the signs of a curve from IEEE 1547 or OpenDSS"
        )
    return points


def _is_cap(points: Points) -> Points:
    if min(share for _, share in points) < 0:
        raise ValueError("has a share below 0; it is the most that is fed in, from 0 to 1")
    return points


Curve = Annotated[Points, AfterValidator(_is_curve), AfterValidator(_draws_more)]
CapCurve = Annotated[Points, AfterValidator(_is_curve), AfterValidator(_is_cap)]


def check_curves(model: Any) -> None:
    for key in ("volt_var", "volt_watt"):
        if getattr(model, key) and not model.inverter_kva:
            raise ValueError(f"has `{key}`, which is in shares of a rating; add `inverter_kva`")


class Inverters:
    """What many inverters draw at their voltages."""

    def __init__(self, models: Sequence[Any]) -> None:
        self.rating_kva = np.array([model.inverter_kva for model in models], dtype=float)
        self.have_volt_var: Mask = np.array([bool(model.volt_var) for model in models], dtype=bool)
        self._volt_var, self._volt_watt = (_alike(models, key) for key in ("volt_var", "volt_watt"))

    def kva(self, vm_pu: Array, wanted_kva: Phasors, told_kvar: Mask) -> Phasors:
        """One that is not told its reactive power follows its curve, or else keeps its power factor."""
        p_kw, q_kvar = wanted_kva.real, wanted_kva.imag
        if self._volt_watt:
            p_kw = np.maximum(p_kw, -self._shares(self._volt_watt, vm_pu, np.inf) * self.rating_kva)
            kept = np.divide(p_kw, wanted_kva.real, out=np.ones(len(p_kw)), where=~told_kvar & (wanted_kva.real < 0))
            q_kvar = q_kvar * kept
        if self._volt_var:
            room_kvar = np.sqrt(np.maximum(self.rating_kva**2 - p_kw**2, 0))
            on_curve_kvar = np.clip(self._shares(self._volt_var, vm_pu, 0) * self.rating_kva, -room_kvar, room_kvar)
            q_kvar = np.where(self.have_volt_var & ~told_kvar, on_curve_kvar, q_kvar)
        return p_kw + 1j * q_kvar

    @staticmethod
    def _shares(curves: list[tuple[Indices, Array]], vm_pu: Array, otherwise: float) -> Array:
        shares = np.full(len(vm_pu), otherwise, dtype=float)
        for members, points in curves:
            shares[members] = np.interp(vm_pu[members], points[0], points[1])
        return shares


def _alike(models: Sequence[Any], key: str) -> list[tuple[Indices, Array]]:
    """Each distinct curve, and who has it."""
    members: dict[tuple[tuple[float, float], ...], list[int]] = {}
    for position, model in enumerate(models):
        if points := getattr(model, key):
            members.setdefault(tuple(points), []).append(position)
    return [(np.array(positions), np.array(points).T.copy()) for points, positions in members.items()]
