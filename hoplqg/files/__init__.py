"""Readers of the files that users write: problems, faults, matrices and traces."""
