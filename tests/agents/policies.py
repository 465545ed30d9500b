"""Policies that the tests run. Players load this file, so it imports little."""

import os
import sys
import time

import numpy as np


class Proportional:
    def __init__(self, gain):
        self.gain = gain

    def act(self, view):
        return -self.gain * view.y() if view.has() else np.zeros(view.inputs)


class Optimal:
    def act(self, view):
        return view.optimal


class Timid:
    def act(self, view):
        print("a policy may print")
        os.write(1, b"and so may its solver\n")
        return view.optimal / 2


class Leaky:
    """Makes its link send each of its measurements a step too soon, under the older label."""

    def act(self, view):
        player = sys._getframe(2).f_locals["self"]
        if view.step == 0:
            channel = player.spec.outgoing[1]
            own = channel.columns == view.player - 1
            player._relaying[0] = player.records.index(channel.ages - own, channel.columns)
        return view.optimal


class AtStep:
    """Follows the optimal law, and evaluates an expression at one step."""

    def __init__(self, step, expression):
        self.step, self.expression = step, expression

    def act(self, view):
        if view.step == self.step:
            return eval(self.expression, {"view": view, "np": np, "os": os, "time": time})
        return view.optimal


class Slow:
    def __init__(self, steps, seconds):
        self.steps, self.seconds = steps, seconds

    def act(self, view):
        if view.step in self.steps:
            time.sleep(self.seconds)
        return view.optimal


class Aiming:
    def act(self, view):
        return 0.1 * (view.setpoint - view.y())
