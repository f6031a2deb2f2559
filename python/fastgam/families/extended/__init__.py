"""Families with one predictor, most of which have further parameters to estimate."""
