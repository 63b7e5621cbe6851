"""From a scenario file or dict to a checked `Scenario`, or to a list of every mistake in it."""
