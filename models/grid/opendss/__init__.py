"""OpenDSS feeders. OpenDSS solves them, from those commands of their scripts that define a circuit."""
