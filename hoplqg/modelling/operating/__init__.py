"""Operating points, limits and set points, and the ordinary problem that hides them from a law."""
