"""Predictions and draws for the fitted rows or for new ones."""
