"""Biogas plants. Their gas costs nothing, and none is flared that the engine could have burnt."""

from agents.optimisation.program import Program
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.tank import Store, duties, schedules_of
from agents.planning.schedule import Schedules
from agents.planning.window import DeviceView
from models.biogas_plant import BiogasPlant


def plan(program: Program, plants: BatchView[BiogasPlant]) -> Schedules:
    schedules = schedules_of(program, plants)
    program.avoid(0.1, -schedules.power_kw, plants.window.hours)
    return schedules


def tank(device: DeviceView[BiogasPlant]) -> Store:
    steady_kw = -device.forecast("inflow_m3_per_h") / device.model.m3_per_kwh
    return Store.of(device, -device.model.max_kw, -device.model.min_kw, steady_kw)


register(BiogasPlant, Block(plan, duties=duties, serves_demand=True, switches_in_step=True, tank=tank))
