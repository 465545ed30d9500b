"""Runs with no frames and no logs, for sweeps, twins and large networks."""
