"""A recorded run, read back: its figures, whether it went wrong, and its audit."""
