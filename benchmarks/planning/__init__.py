"""The planner beside other programs of the same dispatch."""
