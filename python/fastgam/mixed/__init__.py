"""All of `gamm`: random effects and correlated residuals, from its arguments to its tables."""
