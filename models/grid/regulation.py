"""Voltage control inside a power flow: inverters settle on their curves, and then tap changers step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.fleet import Wanted
from cosim.grid import Conditions, Flow, Grid, Outages, Phasors, Placed, Plant
from cosim.plant import RegulatedState, Regulation
from models.grid.curves import InverterCurves, Voltmeter
from models.tap_changer import TapChanger

_OFF_CURVE = "it does not settle on its curve, which is too steep for this network; its last power is kept"
_HUNTING = "it never settles, since one step of the tap is wider than its band_pu; it stops beside the band"


def regulates(model: Any) -> bool:
    return bool(model.declare_traits().follows_voltage)


class VoltageRegulation(Regulation):
    def __init__(self, grid: Grid, plant: Plant, devices: Sequence[Placed]) -> None:
        self._plant, self._size = plant, len(devices)
        is_tap = np.array([isinstance(device.model, TapChanger) for device in devices], dtype=bool)
        self._inverters, self._changers = np.flatnonzero(~is_tap), np.flatnonzero(is_tap)
        self._names = np.array([device.name for device in devices], dtype=object)
        inverters, changers = ([devices[i] for i in members.tolist()] for members in (self._inverters, self._changers))
        self._curves = InverterCurves(grid, plant, inverters) if inverters else None
        self._obeys = np.array([getattr(device.model, "control", "") != "none" for device in inverters], dtype=bool)

        self._meter, self._of_trafos = Voltmeter(grid, changers), [device.model.tap for device in changers]
        self._band_pu = np.array([d.model.band_pu or (np.nan, np.nan) for d in changers]).reshape(-1, 2).T
        self._lowest, self._highest, self._raising, self.taps = (
            np.array([getattr(tap, key) for tap in self._of_trafos], dtype=float)
            for key in ("lowest", "highest", "raising", "start")
        )
        self.delay_s = np.array([device.model.delay for device in changers], dtype=float)
        self._due = np.full(len(changers), np.inf)
        """When each will step, if its voltage stays outside the band on the side where it is."""
        self._way, self._delays_s = np.zeros(len(changers)), self.delay_s
        self.pinned, self.tap_changers = {}, {device.name: device.model.tap for device in changers}

    def resume(self, taps: Array, span: Span | None) -> None:
        self.taps, self._way = taps, 0 * self._way
        self.delay_s = np.where(self._delays_s < (span.end - span.start if span else 1), 0, np.inf)

    def settle(
        self,
        solve: Callable[[Phasors], Flow],
        wanted_kva: Phasors,
        told: Wanted,
        conditions: Conditions,
        outages: Outages,
    ) -> RegulatedState:
        nothing, now = np.full(self._size, np.nan), conditions.span.start if conditions.span else 0.0
        told_kvar = ~np.isnan(told.get("q_kvar", nothing)[self._inverters]) & self._obeys
        # A model turns off the curves of which it knows the outcome.
        told_kvar |= told.get("off", nothing)[self._inverters] == 1
        works = np.array([name not in outages.devices for name in self._names[self._changers]], dtype=bool)
        told_taps = np.clip(np.round(told.get("tap", nothing)[self._changers]), self._lowest, self._highest)
        commanded = works & ~np.isnan(told_taps)
        taps = np.where(commanded, told_taps, self.taps)
        # A feeder's own regulator moves the tap of a device that has neither a band nor a setpoint.
        ours = commanded | ~works | ~np.isnan(self._band_pu[0]) | np.array([not t.own for t in self._of_trafos], bool)
        faults: dict[str, str] = {}
        tried = {tuple(taps)}
        while True:
            pinned = {tap.element: int(at) for tap, at, pins in zip(self._of_trafos, taps, ours, strict=True) if pins}
            self._plant.adjust(conditions := conditions._replace(taps=pinned))
            self.pinned = pinned
            flow, kva, off = self._with_curves(solve, wanted_kva, told_kvar, conditions, outages)
            if not len(taps):
                break
            steps = self._steps(self._meter.read(flow, conditions), taps, works & ~commanded, now)
            if not steps.any():
                break
            if tuple(taps + steps) in tried:
                faults |= dict.fromkeys(self._names[self._changers[steps != 0]], _HUNTING)
                break
            tried.add(tuple(taps := taps + steps))
        for i in np.flatnonzero(~ours).tolist():
            taps[i] = flow.positions.get(self._of_trafos[i].own, taps[i])
        self.taps, all_taps = taps, nothing.copy()
        all_taps[self._changers] = taps
        faults |= dict.fromkeys(self._names[self._inverters[off]], _OFF_CURVE)
        return RegulatedState(flow, kva, all_taps, float(self._due[self._due > now].min(initial=np.inf)), faults)

    def _with_curves(
        self,
        solve: Callable[[Phasors], Flow],
        wanted_kva: Phasors,
        told_kvar: Mask,
        conditions: Conditions,
        outages: Outages,
    ) -> tuple[Flow, Phasors, Mask]:
        if self._curves is None:
            return solve(wanted_kva), wanted_kva, np.zeros(0, bool)

        def of_all(own_kva: Phasors) -> Phasors:
            kva = wanted_kva.copy()
            kva[self._inverters] = own_kva
            return kva

        own_kva = wanted_kva[self._inverters]
        flow, own_kva, off = self._curves.settle(
            lambda kva: solve(of_all(kva)), own_kva, told_kvar, conditions, outages
        )
        return flow, of_all(own_kva), off

    def _steps(self, vm_pu: Array, taps: Array, free: Mask, now: float) -> Array:
        """The step that each takes now: -1, 0 or 1."""
        way = ((vm_pu < self._band_pu[0]).astype(float) - (vm_pu > self._band_pu[1])) * self._raising * free
        way[(taps + way < self._lowest) | (taps + way > self._highest)] = 0
        self._due = np.where(way == 0, np.inf, np.where(way == self._way, self._due, now + self.delay_s))
        self._way, is_due = way, self._due <= now
        self._due[is_due] = now + self.delay_s[is_due]
        return way * is_due
