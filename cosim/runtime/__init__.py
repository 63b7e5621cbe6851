"""Running a scenario. No other package imports mosaik.

A *runner* holds a fleet, a team of agents or the grid, and knows nothing of mosaik. Each of its *phases* is a method
that takes the time and its inputs, and returns the time of its next call. `wiring` says which phases exist and what
flows between them. A `World` calls them: `MosaikWorld` as a simulator each, and `FastWorld` in one loop.
"""
