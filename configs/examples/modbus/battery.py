"""A real battery, over Modbus TCP."""

import time

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

import cosim

SETPOINT, POWER, SOC = 0, 1, 2
"""Holding registers: signed hundreds of watts, positive when it charges, and hundredths of a percent."""
TRIES = 5
INT16 = ModbusTcpClient.DATATYPE.INT16


class ModbusBattery(cosim.Model):
    live = True
    role = "storage"
    commands = ("p_kw",)

    host: str = "127.0.0.1"
    port: int
    _client: ModbusTcpClient
    _soc: float
    _was_reached: bool = False

    def prepare(self) -> None:
        self._client = ModbusTcpClient(self.host, port=self.port, timeout=2)
        if not self._client.connect():
            raise ConnectionError(f"no battery answers at {self.host}:{self.port}")
        self._was_reached = True
        self._soc = self._read(SOC) / 10_000

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        self._write(SETPOINT, round(setpoint.get("p_kw", 0) * 10))
        self._soc = self._read(SOC) / 10_000
        return {"p_kw": self._read(POWER) / 10, "soc": self._soc}

    def close(self) -> None:
        """However the run ends, the battery is left idle. A connection that was lost is made again for that."""
        for tries_left in reversed(range(TRIES if self._was_reached else 0)):
            try:
                with self._client:
                    return self._write(SETPOINT, 0)
            except (OSError, ModbusException) as error:
                if not tries_left:
                    raise ConnectionError(f"the battery may still run at its last setpoint: {error}") from error
                time.sleep(1)
        return self._client.close()

    def _read(self, register: int) -> int:
        return self._client.convert_from_registers(self._client.read_holding_registers(register).registers, INT16)

    def _write(self, register: int, value: int) -> None:
        if (
            answer := self._client.write_registers(register, self._client.convert_to_registers(value, INT16))
        ).isError():
            raise OSError(f"the battery refused {value} in register {register}: {answer}")


class Shaver(cosim.Agent):
    limit_kw: float

    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {"store": {"p_kw": self.limit_kw - seen.actual("homes", "demand_kw")}}
