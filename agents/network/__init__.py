"""What the agents that hold the network's limits share: their levers, and the AC optimal power flow."""
