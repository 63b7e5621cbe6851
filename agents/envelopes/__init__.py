"""Operating envelopes: a network operator's limits of import and export for each member."""

from agents.envelopes.agent import OperatingEnvelopes

__all__ = ["OperatingEnvelopes"]
