"""From what a user gives, in any form, to a checked ``Problem``. Start reading at ``build``.

checks                   errors that say what was expected and what was found
matrices/                a matrix from numbers, lists or text
layout, signals, shapes  the players, their signals, and the shape that each matrix must have
timing, systems/         sample times and dead times; state-space objects and transfer functions
stating                  the model, the true plant and the weights, as they are stated
sampling/                those plants in discrete time, with states for their dead time
links                    the network
operating/               the operating point, limits and set points, and the problem to design for
scenario, fmu            what shapes only a run: loads, policies, and a plant of the user's own
"""
