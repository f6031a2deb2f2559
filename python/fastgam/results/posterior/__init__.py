"""The posterior distribution of the coefficients."""
