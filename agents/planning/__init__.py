"""What the planners share. A planner is a block for each kind of device, a balance and an objective."""

from agents.planning.local_problem import LocalProblem, NoSolution
from agents.planning.plan import Plan
from agents.planning.problem import Priority, Problem, Schedule
from agents.planning.window import DeviceView

__all__ = ["DeviceView", "LocalProblem", "NoSolution", "Plan", "Priority", "Problem", "Schedule"]
