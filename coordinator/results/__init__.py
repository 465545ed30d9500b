"""A recorded run, read back: its figures, its logs, whether it went wrong, and its audit."""
