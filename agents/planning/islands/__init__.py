"""Islands in a plan, by the rules that the plant follows there."""
