"""Other people's mosaik simulators."""
