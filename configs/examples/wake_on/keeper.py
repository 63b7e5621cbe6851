"""An agent with a step of an hour that answers within the minute."""

import cosim


class Keeper(cosim.Agent):
    """In an outage it halves the load once the battery is low. Afterwards it waits ten minutes before it recharges."""

    _was_out: bool = False

    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        is_out, was_out, self._was_out = seen.outages.grid, self._was_out, seen.outages.grid
        if is_out:
            return {"home": {"curtail": 0.5 if seen.state("store", "soc") < 0.32 else 0}}
        if was_out:
            seen.wake_in("10min")
            return {}
        return {"store": {"p_kw": 10}}
