"""Running a scenario on mosaik. No other package imports it.

A *runner* holds a fleet, a team of agents or the grid, and knows nothing of mosaik. Each of its *phases* is a method
that takes the time and its inputs, and returns the time of its next call. `wiring` says which phases exist and what
flows between them, and `world` makes a mosaik simulator of each.
"""
