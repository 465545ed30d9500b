"""From state-space objects and transfer functions to the matrices A, B and C."""
