"""Starts a pymodbus server on loopback that behaves like a battery, and runs the scenario against it."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import cosim

MAX_KW, CAPACITY_KWH = 10, 5


class StandIn:
    """Its charge moves with the wall clock, `factor` times as fast as a real one's."""

    def __init__(self, factor: float) -> None:
        self.factor, self.soc, self.p_kw, self.last = factor, 0.5, 0.0, time.monotonic()

    async def answer(self, function: int, first: int, address: int, count: int, registers: list, written: list) -> None:
        now = time.monotonic()
        self.soc = min(max(self.soc + self.p_kw * (now - self.last) * self.factor / 3600 / CAPACITY_KWH, 0), 1)
        asked = written[0] if written else registers[0]
        asked_kw = (asked - 65536 * (asked > 32767)) / 10
        self.p_kw, self.last = min(max(asked_kw, -MAX_KW * (self.soc > 0)), MAX_KW * (self.soc < 1)), now
        registers[1:3] = round(self.p_kw * 10) % 65536, round(self.soc * 10_000)


@contextmanager
def serving(battery: StandIn) -> Iterator[int]:
    """Gives the port. The server has a thread, so that Ctrl-C and SIGTERM reach the run."""

    async def listen() -> ModbusTcpServer:
        device = SimDevice(1, SimData(0, count=3, datatype=DataType.REGISTERS), action=battery.answer)
        server = ModbusTcpServer(device, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(listen(), loop).result()
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)


def run(battery: StandIn, out: str | None = None) -> cosim.Result:
    with serving(battery) as port:
        scenario = Path(__file__).with_name("scenario.yaml")
        return cosim.run(scenario, out, overrides={"devices.store.port": port}, realtime=battery.factor)


if __name__ == "__main__":
    result = run(StandIn(factor=60), "results/modbus")
    print(f"peak import {result.kpis['peak_import_kw']:g} kW; report: {result.folder}/report.html")
