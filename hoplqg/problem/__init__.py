"""A control problem as checked, plain data, and what all the layers above it share."""

from .problem import Design, Horizon, Problem, require_problem

__all__ = ["Design", "Horizon", "Problem", "require_problem"]
