"""What the site pays: the market, tariffs and their files, the meter that bills a run, and investments."""
