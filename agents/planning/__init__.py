"""What the planners share. A planner is a block for each kind of device, a balance and an objective."""

from agents.planning.plan import Plan
from agents.planning.problem import Problem, Schedule
from agents.planning.window import DeviceView

__all__ = ["DeviceView", "Plan", "Problem", "Schedule"]
