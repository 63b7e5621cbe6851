"""Our own model in the loop of the heat pump and its tank."""

import cosim


class Thermostat(cosim.Model):
    """Asks for heat from when the tank is below `on_c` until it is above `off_c`."""

    role = "none"

    tank_c: cosim.Series
    on_c: float
    off_c: float
    heat_kw: float
    _is_on: bool = False

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        tank_c = self.now.mean(self.tank_c)
        self._is_on = tank_c < (self.off_c if self._is_on else self.on_c)
        return {"asked_kw": self.heat_kw * self._is_on}
