"""The local law: each player weighs the recent records of the players near it.

windows                    which records each player weighs
evaluator, lyapunov        the cost of given weights, and its gradient
descent, tuning, growth    the search for the weights, and for the size of the law
design, controller         the result for all players, and the linear system that they make
player, gaps               one player's running law, and how it fills in missing records
"""

from ..._lazy import lazy_names

__getattr__ = lazy_names(
    __name__, {"Controller": ".controller", "Designer": ".design", "Share": ".player"}
)
