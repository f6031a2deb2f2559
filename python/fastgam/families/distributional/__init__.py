"""Families with a predictor for each of several parameters."""
