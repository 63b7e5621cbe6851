"""A water tower. Its planned power is a mean, which the plant runs as a duty."""

from agents.planning.problem import Problem
from agents.planning.schedule import Schedule
from agents.planning.tank import schedule_of, store_of
from agents.planning.window import DeviceView
from models.water_tower import WaterTower


def plan(problem: Problem, tower: DeviceView[WaterTower]) -> Schedule:
    schedule = schedule_of(problem, store_of(tower))
    problem.avoid(list(schedule.power_kw), weight=0.25)
    return schedule
