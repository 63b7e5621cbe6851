"""The global energy management system of Girbau-Llistuella et al. (2017)."""

from agents.gems.agent import Gems

__all__ = ["Gems"]
