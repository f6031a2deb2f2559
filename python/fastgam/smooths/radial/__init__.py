"""Bases of radial functions, reduced to a low rank."""
