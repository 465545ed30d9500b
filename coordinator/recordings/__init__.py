"""A run's folder: writing it, reading it, auditing it and replaying it."""
