"""Biogas plants. Their gas costs nothing, and none is flared that the engine could have burnt."""

from agents.optimisation.program import Program
from agents.planning.batch import BatchView
from agents.planning.parts.tank import duties, schedules_of
from agents.planning.schedule import Schedules
from models.biogas_plant import BiogasPlant

__all__ = ["duties", "plan"]


def plan(program: Program, plants: BatchView[BiogasPlant]) -> Schedules:
    schedules = schedules_of(program, plants)
    program.avoid(0.1, -schedules.power_kw, plants.window.hours)
    return schedules
