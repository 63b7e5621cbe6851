"""A street of houses as one mosaik simulator. It knows nothing of cosim, and works in watts."""

import mosaik_api_v3

MODELS = {
    "Street": {"public": True, "params": ["houses"], "attrs": []},
    "House": {"public": False, "params": [], "attrs": ["T_out", "P"]},
}


class Town(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": MODELS})

    def create(self, num, model, houses):
        self.w_per_k = {f"house-{number}": 40 + 10 * number for number in range(houses)}
        return [{"eid": "street", "type": model, "children": [{"eid": eid, "type": "House"} for eid in self.w_per_k]}]

    def step(self, time, inputs, max_advance):
        self.watts = {eid: self.w_per_k[eid] * max(18 - sum(sent["T_out"].values()), 0) for eid, sent in inputs.items()}
        return time + 900

    def get_data(self, outputs):
        return {eid: {"P": self.watts[eid]} for eid in outputs}
