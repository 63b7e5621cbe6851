"""An electric kiln as a mosaik simulator. It knows nothing of cosim, and works in watts."""

import mosaik_api_v3

KILN = {"public": True, "params": ["rated_w"], "attrs": ["P_set", "P", "T"]}
JOULES_PER_KELVIN, WATTS_PER_KELVIN, ROOM_C, FIRING_C = 60_000, 4, 20, 900


class Simulator(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Kiln": KILN}})

    def init(self, sid, time_resolution=1.0, step_size=60):
        self.step_size = step_size
        return self.meta

    def create(self, num, model, rated_w):
        self.rated_w, self.celsius = rated_w, ROOM_C
        return [{"eid": "kiln", "type": model}]

    def step(self, time, inputs, max_advance):
        allowed_w = min(inputs.get("kiln", {}).get("P_set", {}).values(), default=self.rated_w)
        self.watts = min(max(allowed_w, 0), self.rated_w) if self.celsius < FIRING_C else 0
        self.celsius += (self.watts - WATTS_PER_KELVIN * (self.celsius - ROOM_C)) * self.step_size / JOULES_PER_KELVIN
        return time + self.step_size

    def get_data(self, outputs):
        return {"kiln": {"P": self.watts, "T": self.celsius}}


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Simulator())
