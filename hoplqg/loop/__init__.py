"""The closed loop: a plant, a law and who is late. Tuning, analysis and anti-windup all use it.

feedback            the loop's cost, stability and responses, and the choice of dense or sparse
law, windows        a law as one linear system, who is late, and weights on recent records
margins             how far the actuators may err, from the loop broken at the inputs
evaluator           what a search for weights asks of a loop, in either form
mixture             a weighted sum of loops, to tune one law for all
dense, doubling     the exact form, and its Lyapunov equations
probing, schedule   the sparse form while tuning, and how much of it to simulate
cost_estimate       its stability and its cost, with an error bound
probes, responses   the noises that those two kick, and the recursion that they run
"""
