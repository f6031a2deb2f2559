"""Piecewise polynomial bases."""
