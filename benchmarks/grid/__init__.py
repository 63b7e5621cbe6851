"""Power flows, optimal power flows and whole networks."""
