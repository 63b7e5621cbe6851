"""Model predictive control of an islanded microgrid, with the losses of its storage (Gholami and Pisano 2022)."""

from agents.islanded_mpc.agent import IslandedMpc

__all__ = ["IslandedMpc"]
