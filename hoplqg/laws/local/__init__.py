"""The local law: each player weighs the recent records of the players near it.

tuning, growth, imitation    the search for the weights and the size of the law, and a second start
lateness, trial              the gaps that late links leave, and what they cost
retuning, safeguard          a law for late records too, and when one is needed
design, controller           the result for all players, and the linear system that they make
player                       one player's running law, and how it fills in missing records
joint                        all the players at once, for large runs
"""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={"controller": ["Controller"], "design": ["Designer"], "player": ["Share"]},
)
