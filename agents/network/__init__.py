"""Holding the network's limits: in one step by an optimal power flow, and in a plan by linear constraints.

All of it works on `cosim.sensing.network_view`. It builds on `agents.planning`, which does not import it.
"""
