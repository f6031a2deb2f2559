"""Puts a design and its rows in the form that the engine takes."""
