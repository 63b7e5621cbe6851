"""Water towers. A planned power is a mean, which the plant runs as a duty."""

from dataclasses import replace

from agents.optimisation.program import Program
from agents.planning.batch import BatchView
from agents.planning.parts.tank import duties, schedules_of
from agents.planning.schedule import Schedules
from models.water_tower import WaterTower

__all__ = ["duties", "plan"]


def plan(program: Program, towers: BatchView[WaterTower]) -> Schedules:
    schedules = schedules_of(program, towers)
    program.avoid(0.25, schedules.power_kw, towers.window.hours)
    pulse_kw, pause_kw = towers.column("pump_kw"), towers.column("pump_low_kw")
    return replace(schedules, pulse_kw=pulse_kw, pause_kw=pause_kw, pulse_s=towers.batch.group.devices[0].step)
