"""Speed beside peers, by subject. `make bench` runs them."""
