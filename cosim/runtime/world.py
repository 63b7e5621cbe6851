"""Building the mosaik world of a scenario, and running it."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter

from cosim.journal import Journal
from cosim.runtime.adapter import PhaseSimulator, blaming
from cosim.runtime.wiring import GRID, wiring
from cosim.scenario.scenario import Scenario
from cosim.timeline import Timeline


def simulate(scenario: Scenario, journal: Journal, progress: Callable[[float], None] | None = None) -> None:
    """Run to the end, writing to `journal`. `progress` is told the share that is done."""
    stop = threading.Event()

    def on_step(time: int) -> None:
        if stop.is_set():
            raise asyncio.CancelledError
        if progress:
            progress((time + 1) / scenario.clock.duration)

    _complete(_run_world(scenario, journal, on_step), stop)


async def _run_world(scenario: Scenario, journal: Journal, on_grid_step: Callable[[int], None]) -> None:
    timeline, clock = Timeline(scenario), scenario.clock
    phases, wires = wiring(scenario, timeline)
    runners = {}
    for part in dict.fromkeys(phase.part for phase in phases):
        with blaming(part.label, clock, 0):
            runners[part] = part.build(scenario, part.number, timeline, journal)

    # With its cache on, mosaik can deliver None between simulators of different steps.
    async with AsyncWorld(cache=False) as world:
        entities = {}
        for phase in phases:
            arguments = (runners[phase.part], phase, clock, on_grid_step if phase == GRID else None)
            simulator = await world.start(PythonStarter(PhaseSimulator, args=arguments), phase.sid)
            entities[phase] = await simulator.Phase()
        for source, target, port, next_tick in wires:
            initial = {port: runners[source.part].ports[port]} if next_tick else {}
            world.connect(entities[source], entities[target], port, time_shifted=next_tick, initial_data=initial)
        # Lazy stepping also keeps a team's report from overtaking its control of the step before.
        await world.run(until=clock.duration, lazy_stepping=True)


def _complete(run: Coroutine[Any, Any, None], stop: threading.Event) -> None:
    """A notebook's own event loop cannot be entered again, so there the run gets a thread."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        in_loop = False
    else:
        in_loop = True
    if not in_loop:
        asyncio.run(run)
        return
    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(asyncio.run, run).result()
        finally:
            stop.set()
