"""The families of generalized linear models."""
