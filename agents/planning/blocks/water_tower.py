"""Water towers. A planned power is a mean, which the plant runs as a duty."""

from dataclasses import replace

from agents.optimisation.program import Program
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.tank import Store, duties, schedules_of
from agents.planning.schedule import Schedules
from agents.planning.window import DeviceView
from models.water_tower import WaterTower


def plan(program: Program, towers: BatchView[WaterTower]) -> Schedules:
    schedules = schedules_of(program, towers)
    program.avoid(0.25, schedules.power_kw, towers.window.hours)
    pulse_kw, pause_kw = towers.column("pump_kw"), towers.column("pump_low_kw")
    return replace(schedules, pulse_kw=pulse_kw, pause_kw=pause_kw, pulse_s=towers.batch.group.devices[0].step)


def tank(device: DeviceView[WaterTower]) -> Store:
    steady_kw = device.forecast("demand_m3_per_h") / device.model.m3_per_kwh
    return Store.of(device, float(device.model.pump_low_kw), device.model.pump_kw, steady_kw)


register(WaterTower, Block(plan, duties=duties, serves_demand=True, switches_in_step=True, tank=tank))
