"""Finding and adopting a user's class."""
