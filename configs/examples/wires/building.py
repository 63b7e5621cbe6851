"""Two components without power."""

import math

import cosim


class Weather(cosim.Model):
    role = "none"

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        hour = self.now.time.hour + self.now.time.minute / 60
        return {"outdoor_c": 2 - 5 * math.cos((hour - 3) / 24 * 2 * math.pi)}


class Room(cosim.Model):
    role = "none"
    recorded_states = ("indoor_c",)

    heat_kw: cosim.Series
    outdoor_c: cosim.Series
    loss_kw_per_k: float = 0.3
    kwh_per_k: float = 5
    _indoor_c: float = 18

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        loss_kw = self.loss_kw_per_k * (self._indoor_c - self.now.mean(self.outdoor_c))
        self._indoor_c += (self.now.mean(self.heat_kw) - loss_kw) * hours / self.kwh_per_k
        return {"loss_kw": loss_kw}
