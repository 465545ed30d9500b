"""From what a user gives, in any form, to a checked ``Problem``. Start reading at ``build``.

problem_file, fault_file        where each key of a file lives
layout, signals, shapes         the players, their links and signals, and each matrix's shape
systems, realization, timing    state-space objects, transfer functions and their times
linear_model                    the model, the true plant and the weights, as they are stated
sampling, integrals, dead_time  those plants in discrete time
tracking, augment               limits and set points, and the problem that a law is designed for
variants                        the other plants that a controller must serve
fmu                             an FMU as the plant that a run integrates
"""
