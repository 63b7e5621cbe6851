"""Learning environments and learned forecasts."""
