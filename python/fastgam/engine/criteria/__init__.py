"""The criteria by which smoothing parameters are chosen."""
