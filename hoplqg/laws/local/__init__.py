"""The local law: each player weighs the recent records of the players near it.

tuning, growth               the search for the weights, and for the size of the law
design, controller           the result for all players, and the linear system that they make
player                       one player's running law, and how it fills in missing records
joint                        all the players at once, for large runs
"""

from ..._lazy import lazy_names

__getattr__ = lazy_names(
    __name__, {"Controller": ".controller", "Designer": ".design", "Share": ".player"}
)
