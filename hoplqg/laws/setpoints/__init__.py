"""A thin layer around any law, between the user's problem and the ordinary one that it solves.

player        at each step: translate the records, ask the law, and keep the limits
actuators     from the inputs that are wanted to those that are commanded
tables        work out one player's layer
anti_windup   how fast a set point gives way to a limit
linear        the same layer around a linear system, for the analysis of a loop
"""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"player": ["Share"]})
