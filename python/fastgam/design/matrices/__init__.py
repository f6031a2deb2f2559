"""A design's matrix, held densely, discretised or sparse."""
