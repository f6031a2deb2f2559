"""Draws what `inference` computes. Importing this package imports matplotlib."""
