"""Families for the time until an event."""
