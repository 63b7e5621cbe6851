"""The co-simulation itself: simulators, wires and growth."""
