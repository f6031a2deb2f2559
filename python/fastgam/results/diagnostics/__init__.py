"""Residuals, influence and other checks of a fit."""
