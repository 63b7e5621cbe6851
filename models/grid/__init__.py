"""The AC grid. pandapower reads and defines networks, and lightsim2grid's Newton solver runs them."""

from models.grid.ac_grid import AcGrid

__all__ = ["AcGrid"]
