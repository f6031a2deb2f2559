"""Finds the coefficients and smoothing parameters of a `Problem`. It knows no formula, basis or family."""
