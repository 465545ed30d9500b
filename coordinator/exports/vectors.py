"""Test vectors: what the Python player answers and sends, on the signals of a short run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hoplqg.agents.player import Player
from hoplqg.arrays import Array, Mask
from hoplqg.codegen.device import Device
from hoplqg.protocol.wire import PLANT, RECORDS, Channel, Packet

from ..batches.batch import Batch
from ..planning.plan import Plan

_STEPS = 40
# What goes wrong, in steps after the slowest link has brought its first message.
_LOSSY, _SILENT, _FAILED_SENSOR = slice(10, 20), slice(24, 32), slice(14, 16)
_LOSS = 0.3
_TOLERANCES = {False: 1e-9, True: 2e-3}
"""In double and in single precision, as a share of how far a signal swings."""


class Vectors(NamedTuple):
    """Each array has a row for each step. The dictionaries go by the other player's number."""

    records: Array
    comes: dict[int, Mask]
    digests: dict[int, Array]
    answers: Array
    tolerance: float
    tolerances: Array


def signals_of(plan: Plan) -> Array:
    """Return the records (y, u, r) of a run of the model, with few enough digits to print."""
    problem = replace(plan.problem, true_plant=None, true_dead_time=plan.problem.dead_time)
    steps = _STEPS + max((link.delay for link in plan.network.links), default=0)
    run = Batch(replace(plan.having(steps=steps), problem=problem), 0, None)
    return np.array([row[: len(problem.origins)] for row in run.rows()], np.float32)


def vectors_of(plan: Plan, device: Device, signals: Array) -> Vectors:
    spec, records = plan.player_spec(device.number), signals[:, device.columns]
    records, first = records.astype(str).astype(float), max(len(records) - _STEPS, 0)
    if device.outputs:
        records[first:][_FAILED_SENSOR, device.outputs[0].column] = np.nan
    random, comes = np.random.default_rng(device.number), {}
    for link in device.links_in:
        arrives = comes[link.peer] = np.arange(len(records)) >= link.hold
        if link.peer != PLANT:
            arrives[first:][_LOSSY] = random.random(len(arrives[first:][_LOSSY])) > _LOSS
            arrives[first:][_SILENT] = False

    def message(channel: Channel, step: int) -> list[Packet]:
        if not (len(channel.columns) and comes[channel.source][step]):
            return []
        stamp = step - channel.hold
        steps, columns = stamp - channel.ages, device.columns.searchsorted(channel.columns)
        return [(RECORDS, stamp, np.where(steps < 0, 0, records[steps.clip(0), columns]))]

    player, answers = Player(spec), []
    announced = [port.column for port in device.setpoints]
    digests = {link.peer: np.full(len(records), np.nan) for link in device.links_out}
    for step in range(len(records)):
        for target, packets, _, _ in player.tick(step, message(spec.incoming[0], step)):
            if packets and target in digests:
                values = np.nan_to_num(packets[0][2], nan=1, posinf=1)
                digests[target][step] = values @ np.arange(1, len(values) + 1)
        for channel in spec.incoming[1:]:
            player.hear(channel.source, message(channel, step))
        answers.append(player.decide())
        records[step, announced] = answers[-1][len(device.inputs) :]

    rest = np.array([port.rest for port in (*device.inputs, *device.setpoints)])
    tolerance, rounding = _TOLERANCES[device.single], np.finfo("f" if device.single else "d").eps
    tolerances = tolerance * abs(answers - rest).max(axis=0) + 16 * rounding * abs(rest)
    return Vectors(records, comes, digests, np.array(answers), tolerance, tolerances)
