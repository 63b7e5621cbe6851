"""The examples of wires, a shared simulator, woken agents and a real device."""

import runpy
import socket
import socketserver
import struct
import threading

import pytest

import cosim
from support import ROOT, near, values

EXAMPLES = ROOT / "configs" / "examples"


def test_the_room_gets_all_of_the_heaters_energy():
    result = cosim.run(EXAMPLES / "wires")
    indoor_c, lost_kwh = values(result, "room", "indoor_c"), sum(values(result, "room", "loss_kw")) / 12
    assert sum(values(result, "heater", "p_kw")) / 4 == near(lost_kwh + 5 * (indoor_c[-1] - 18))
    assert values(result, "pump", "p_kw")[5] == near(20 * values(result, "bus:5", "vm_pu")[4] - 10)


def test_eight_houses_share_a_simulator():
    kelvin_hours, w_per_k = 6 * (20 + 17 + 12 + 16), sum(range(40, 120, 10))
    assert cosim.run(EXAMPLES / "shared_simulator").kpis["load_kwh"] == near(kelvin_hours * w_per_k / 1000)


def test_the_woken_agent_keeps_the_lights_on():
    result = cosim.run(EXAMPLES / "wake_on")
    assert [f"{time:%H:%M}" for time in result.series("keeper", "woken_step").index[2:7]] == [
        *("17:20", "18:00", "18:15", "18:55", "19:00")
    ]
    assert (result.kpis["unserved_kwh"], result.baseline["unserved_kwh"]) == (near(0), near(19 - 16))


def test_the_battery_behind_modbus_is_commanded_and_left_idle():
    example = runpy.run_path(EXAMPLES / "modbus" / "run.py")
    result = example["run"](battery := example["StandIn"](factor=600))
    assert values(result, "store", "p_kw")[::12] == near([4, -4, -8, 1, -10])
    assert battery.p_kw == 0


@pytest.mark.parametrize("abruptly", [False, True])
def test_the_battery_behind_modbus_is_left_idle_after_a_lost_connection(abruptly):
    told = []

    class Battery(socketserver.BaseRequestHandler):
        """It hangs up in place of its second and third answer to a setpoint."""

        def handle(self):
            while request := self.request.recv(260):
                is_read = request[7] == 3
                told.extend(() if is_read else struct.unpack(">h", request[-2:]))
                if not is_read and len(told) in (2, 3):
                    self.request.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", abruptly, 0))
                    return self.request.close()
                body = request[6:7] + (bytes([3, 2, 0, 0]) if is_read else request[7:12])
                self.request.sendall(request[:4] + struct.pack(">H", len(body)) + body)
            return None

    with socketserver.TCPServer(("127.0.0.1", 0), Battery) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        with pytest.raises(cosim.RunError):
            cosim.run(EXAMPLES / "modbus/scenario.yaml", overrides={"devices.store.port": server.server_address[1]})
        server.shutdown()
    assert told == [40, 40, 0, 0]
