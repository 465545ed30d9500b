"""Which records each player weighs, and where its weights stand in one flat vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..problem.network import NEVER


class Realization(NamedTuple):
    """A law at one step, on the record r = [y; u]:

    s(k+1) = shift s(k) + gather r(k)        u(k) = deliver s(k) + direct y(k)
    """

    shift: Array
    gather: Array
    deliver: Array
    direct: Array


class Group(NamedTuple):
    """Players whose blocks of weights have one shape, so that their algebra can be batched."""

    players: Ints
    inputs: Ints
    """(players, inputs): their places in u."""
    entries: Ints
    """(players, length): their places in the windows' ``columns`` and ``ages``."""
    weights: Ints
    """(players, inputs, length): their places in the vector of weights."""


@dataclass(frozen=True, eq=False)
class Windows:
    """u_i(k) = K_i φ_i(k), where φ_i(k) holds r(k - age)[column] for each entry of i's window.

    The record r stacks all of y and then all of u. The windows lie end to end in ``columns`` and
    ``ages``, and the K_i lie end to end, row by row, in one vector of weights. A player without an
    input has an empty window.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    lengths: Ints
    columns: Ints
    ages: Ints

    @classmethod
    def of(
        cls,
        inputs: tuple[int, ...],
        outputs: tuple[int, ...],
        heard: Sequence[Mapping[int, int]],
        sensor_delay: int,
        memory: int,
    ) -> "Windows":
        """Return the newest ``memory`` records of each player j that i hears after heard[i][j]."""
        pairs = [
            (i, j, min(delay, NEVER), min(delay + sensor_delay, NEVER))
            for i, row in enumerate(heard)
            for j, delay in row.items()
            if inputs[i]
        ]
        reader, source, delay, lag = np.array(pairs, dtype=np.intp).reshape(-1, 4).T
        # The record has a block of columns for each player's y, and then one for each player's u.
        sizes = np.array(outputs + inputs)
        block = np.concatenate([source, source + len(inputs)])
        columns = _ranges(_starts(sizes)[block], sizes[block])
        newest = np.concatenate([lag, np.maximum(delay, 1)]).repeat(sizes[block])
        reader = np.tile(reader, 2).repeat(sizes[block])
        order = np.lexsort((columns, reader))
        return cls(
            inputs,
            outputs,
            lengths=memory * np.bincount(reader, minlength=len(inputs)),
            columns=columns[order].repeat(memory),
            ages=(newest[order, None] + np.arange(memory)).ravel(),
        )

    @cached_property
    def width(self) -> int:
        """The length of a record."""
        return sum(self.outputs) + sum(self.inputs)

    @cached_property
    def depth(self) -> int:
        """The number of steps that the windows span, the present one included."""
        return int(self.ages.max(initial=0)) + 1

    @cached_property
    def starts(self) -> Ints:
        """Where each player's window begins."""
        return _starts(self.lengths)

    @cached_property
    def weight_starts(self) -> Ints:
        """Where each player's weights begin."""
        return _starts(self.lengths * self.inputs)

    @cached_property
    def weight_rows(self) -> Ints:
        """For each weight, the input that it moves."""
        return owners(self.lengths.repeat(self.inputs).tolist())

    @cached_property
    def weight_entries(self) -> Ints:
        """For each weight, the entry that it weighs."""
        return _ranges(self.starts.repeat(self.inputs), self.lengths.repeat(self.inputs))

    @cached_property
    def groups(self) -> list[Group]:
        """The players that weigh anything, by the shape of their K_i."""
        inputs, groups = np.array(self.inputs), []
        for rows, length in sorted(set(zip(self.inputs, self.lengths.tolist(), strict=True))):
            if length:
                players = np.flatnonzero((inputs == rows) & (self.lengths == length))
                block = np.arange(rows * length).reshape(rows, length)
                own_inputs = _starts(inputs)[players, None] + np.arange(rows)
                entries = self.starts[players, None] + np.arange(length)
                weights = self.weight_starts[players, None, None] + block
                groups.append(Group(players, own_inputs, entries, weights))
        return groups

    @cached_property
    def oldest(self) -> Ints:
        """For each input, the age of the oldest record that it weighs."""
        oldest = np.zeros(sum(self.inputs), np.intp)
        np.maximum.at(oldest, self.weight_rows, self.ages[self.weight_entries])
        return oldest

    @cached_property
    def registers(self) -> Ints:
        """The input of each register: an input has one for each age from 1 to its oldest."""
        return owners(self.oldest.tolist())

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """For each weight, its row and column in a table of the inputs and then the registers."""
        ages, first = self.ages[self.weight_entries], self.registers.searchsorted(self.weight_rows)
        rows = np.where(ages == 0, self.weight_rows, sum(self.inputs) + first + ages - 1)
        return rows, self.columns[self.weight_entries]

    @cached_property
    def receivers(self) -> Ints:
        """For each register, the row of that table to which it hands its sum down."""
        is_youngest = np.diff(self.registers, prepend=-1) != 0
        younger = sum(self.inputs) + np.arange(len(self.registers)) - 1
        return np.where(is_youngest, self.registers, younger)

    @cached_property
    def _handing_down(self) -> Array:
        rows = np.arange(sum(self.inputs) + len(self.registers))
        return np.equal.outer(rows, self.receivers).astype(float)

    def realization(self, weights: Array) -> Realization:
        """Return the law as dense matrices, whose state is its registers.

        Register τ gathers K_τ r(k) and hands its sum down, so that it reaches the input τ steps
        later. This takes far fewer states than keeping the records themselves.
        """
        handed, q = self._handing_down, sum(self.inputs)
        table = np.zeros((len(handed), self.width))
        table[self.places] = weights
        return Realization(handed[q:], table[q:], handed[:q], table[:q, : self.width - q])

    def weights_of(self, gather: Array, direct: Array) -> Array:
        """Return the entries of such matrices that stand for weights."""
        q = len(direct)
        table = np.zeros((q + len(gather), self.width))
        table[q:], table[:q, : self.width - q] = gather, direct
        return table[self.places]

    def block(self, weights: Array, player: int) -> Array:
        """Return K_i for the player with this index."""
        shape = self.inputs[player], self.lengths[player]
        return weights[self.weight_starts[player] :][: shape[0] * shape[1]].reshape(shape)

    def trimmed(self, used: Mask) -> "Windows":
        """Return these windows without the entries none of whose weights are used."""
        kept = np.unique(self.weight_entries[used])
        lengths = np.bincount(owners(self.lengths.tolist())[kept], minlength=len(self.lengths))
        return Windows(self.inputs, self.outputs, lengths, self.columns[kept], self.ages[kept])

    def adopt(self, other: "Windows", weights: Array) -> Array:
        """Return weights on ``other`` laid out for these windows, less any that have no place."""
        depth = max(self.depth, other.depth)
        here, there = (
            (each.weight_rows * self.width + each.columns[each.weight_entries]) * depth
            + each.ages[each.weight_entries]
            for each in (self, other)
        )
        _, targets, sources = np.intersect1d(here, there, assume_unique=True, return_indices=True)
        adopted = np.zeros(len(here))
        adopted[targets] = weights[sources]
        return adopted


def _starts(sizes: Ints) -> Ints:
    return np.cumsum(sizes) - sizes


def _ranges(starts: Ints, sizes: Ints) -> Ints:
    """Return the ranges of these sizes from these starts, end to end."""
    return np.arange(int(sizes.sum())) + (starts - _starts(sizes)).repeat(sizes)
