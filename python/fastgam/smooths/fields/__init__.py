"""Smooths over regions, and within boundaries."""
