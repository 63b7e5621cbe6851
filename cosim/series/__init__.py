"""Time series: their forms in a scenario, files, shipped profiles and forecasts."""
