"""Heat circuits: what a device declares to one, and how each is balanced."""
