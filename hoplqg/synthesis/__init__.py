"""The mathematics that all laws share: optimal gains, lower bounds, and causes of failure.

riccati             the regulator and the Kalman filter, common to all networks
rounding, scaling   their check against rounding, in any units and basis
information         which measurements each player can act on
least_squares       the problem in the remaining gains G, which has one tap an age
dual                its solution: iterative, then direct
certificate         the check of a solution, and the search for one that passes
bound               what no controller on a graph can beat
diagnosis, effort   why a problem must be refused: for its modes, or for its size
"""
