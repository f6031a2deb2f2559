"""A design's penalties, and the smoothing parameters that multiply them."""
