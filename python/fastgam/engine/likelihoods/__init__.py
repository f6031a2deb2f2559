"""The data's part of the objective."""
