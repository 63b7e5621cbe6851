"""A hot-water boiler. `pythonfmu build -f boiler.py --handle-state` makes Boiler.fmu of it."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

JOULES_PER_LITRE_KELVIN, COLD_C, HOT_C = 4186, 10, 60


class Boiler(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.litres, self.rated_w = 200.0, 2000.0
        self.P_max, self.tap_l_per_s = 1e9, 0.0
        self.P, self.T = 0.0, 50.0
        for name in ("litres", "rated_w"):
            self.register_variable(Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))
        for name in ("P_max", "tap_l_per_s"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in ("P", "T"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, current_time, step_size):
        self.P = min(max(self.P_max, 0), self.rated_w) if self.T < HOT_C else 0.0
        heating = self.P / JOULES_PER_LITRE_KELVIN - self.tap_l_per_s * (self.T - COLD_C)
        self.T += heating * step_size / self.litres
        return True
