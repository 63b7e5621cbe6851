"""The two rules by which islands are run: load following and cycle charging."""

from agents.offgrid.rules import CycleCharging, LoadFollowing

__all__ = ["CycleCharging", "LoadFollowing"]
