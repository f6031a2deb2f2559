"""The constraints that make a design's terms identifiable."""
