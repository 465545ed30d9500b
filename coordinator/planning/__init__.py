"""A run before it starts: its settings, its channels, and what each member is told."""
