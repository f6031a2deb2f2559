"""Families for a response that is one of several classes."""
