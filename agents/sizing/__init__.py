"""The least total cost of a site over its whole run, from one program that has the sizes as variables."""
