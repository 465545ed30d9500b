"""Speaks to the launcher as the page does, but takes set actions and serves nothing."""

import os
from time import sleep

from hoplqg.faults import Crash, Delay, Loss
from hoplqg.plant.steering import Action
from hoplqg.problem.signals import SetPoint
from hoplqg.protocol.packing import messages, pack

heard = messages(os.fdopen(0, "rb", buffering=0))
os.write(1, pack({"address": "nowhere"}))
next(heard)
for action in (
    Action(faults=(Loss(probability=0.3), Delay(link=(1, 2), steps=9))),
    Action(setpoint=SetPoint(1, 4.0), stated={"output": 2, "value": 4.0}),
    Action(faults=(Crash(player=2, stop=1),), ended_faults=(1,)),
    Action(ends_run=True),
):
    os.write(1, pack(action))
    next(heard)
    sleep(0.1)
next(heard)
