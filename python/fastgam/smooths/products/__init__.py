"""Tensor products of marginal bases."""
