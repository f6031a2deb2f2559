"""The rows of a fit, with their response and their labels."""
