"""A run's folder: writing it, reading it, its figures and its audit."""
