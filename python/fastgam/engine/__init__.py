"""The engine: criteria, and the inner and outer Newton iterations. It knows no basis or family by name."""
