"""The page of a watched run. It is a program of its own, which the run's launcher starts."""
