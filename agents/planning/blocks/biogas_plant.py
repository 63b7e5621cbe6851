"""A biogas plant. Its gas costs nothing, and none is flared that the engine could have burnt."""

from agents.planning.problem import Problem
from agents.planning.schedule import Schedule
from agents.planning.tank import schedule_of, store_of
from agents.planning.window import DeviceView
from models.biogas_plant import BiogasPlant


def plan(problem: Problem, plant: DeviceView[BiogasPlant]) -> Schedule:
    schedule = schedule_of(problem, store_of(plant))
    problem.avoid([-power_kw for power_kw in schedule.power_kw], weight=0.1)
    return schedule
