"""What the planners share. A planner is a list of blocks, one for each device, a balance and an objective."""

from agents.planning.plan import Plan
from agents.planning.problem import Problem
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView

__all__ = ["DeviceView", "Plan", "Problem", "Schedule"]
