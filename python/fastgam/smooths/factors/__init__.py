"""Random effects, and smooths for each level of a factor."""
