"""What agents know: measurements of the plant, and forecasts of its series."""
