"""Fleets, teams of agents, the grid, and what flows between them."""
