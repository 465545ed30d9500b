"""What can go wrong in a run. Each class is one ``kind`` of a fault file, and says what it does.

A fault acts for ``start ≤ k < stop``. The plant draws the effects of all of them.
"""

from .fault import KINDS as KINDS
from .fault import Fault
from .links import LOST as LOST
from .links import Burst, Corruption, Delay, Duplication, Jitter, Loss, Outage, Trace
from .links import LinkFault as LinkFault
from .players import Crash, InputOffset, Saturation, SensorDropout, SensorOffset, Stall
from .players import PlayerFault as PlayerFault

__all__ = [
    "Burst",
    "Corruption",
    "Crash",
    "Delay",
    "Duplication",
    "Fault",
    "InputOffset",
    "Jitter",
    "Loss",
    "Outage",
    "Saturation",
    "SensorDropout",
    "SensorOffset",
    "Stall",
    "Trace",
]
