"""The exact law, which is optimal where the links keep up with the dynamics.

design, three_player   its gains, by the general method and by the paper's own
controller, linear     the gains of all players, and the linear system that they make
common_state           the formulas: the Kalman filter, the forecast and the input
gaps                   the same with records late, or never measured
player                 one player's running copy of the common state, and its checkpoints
"""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={"controller": ["Controller"], "design": ["Designer"], "player": ["Share"]},
)
