"""Draws what `results` computes. Importing this package imports matplotlib."""
