"""What a heat pump and a boiler share: an output between two limits, which follows the circuit or a setpoint."""

import numpy as np
from pydantic import ValidationInfo

from cosim.clock import Array, Span
from cosim.fleet import Wanted
from cosim.heat.fleet import HeatFleet, HeatRange, M
from cosim.parameters import Context
from cosim.series.varying import Varying, as_series, lowest

_NOTHING_KW = 1e-6


def mean_over_run(value: Varying, info: ValidationInfo) -> float:
    """The mean of a parameter from the start of the run to its end. A wire counts with its first value."""
    clock = Context.of(info).clock
    return Span(0, clock.duration, clock).mean(as_series(value)) if clock else lowest(value)


class HeatSources(HeatFleet[M]):
    def source_range(self, setpoint: Wanted, told_kw: Array | None, min_kw: Array, max_kw: Array) -> HeatRange:
        """All three powers are heat that is given. `told_kw` is NaN for a member without a setpoint."""
        if told_kw is None:
            return HeatRange(self.zeros, -max_kw, self.zeros, self.nobody, min_kw, self.zeros)
        wanted_kw = np.where(told_kw > _NOTHING_KW, -np.minimum(np.maximum(told_kw, min_kw), max_kw), 0.0)
        high_kw = np.where(self.told(setpoint, "yields", 0) > 0.5, 0.0, wanted_kw)
        return HeatRange(wanted_kw, -max_kw, high_kw, ~np.isnan(told_kw), min_kw, self.zeros)
