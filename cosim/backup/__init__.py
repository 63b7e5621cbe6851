"""How long a site lasts when the main grid fails, from each moment of a run."""

from cosim.backup.hours import survival

__all__ = ["survival"]
