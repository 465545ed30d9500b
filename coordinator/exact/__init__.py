"""The closed loop as a linear system."""
