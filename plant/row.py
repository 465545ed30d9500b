"""The plant's row for one step: its parts, and the matrices that lead from one row to the next."""

from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints, shares
from hoplqg.problem import Problem
from hoplqg.sparse import SMALL, blocks, dense, economical, sparse


def row_fields(problem: Problem) -> dict[str, slice]:
    """Return the parts of the plant's row for one step, which is also what it records.

    ``queued`` are the states of the dead time.
    """
    sizes = {"y": sum(problem.outputs), "u": sum(problem.inputs), "r": sum(problem.announced)}
    queued = problem.true_dead_time.carries if problem.true_dead_time else ()
    sizes |= {"d": len(problem.measured), "x": sum(problem.states), "queued": len(queued)}
    sizes |= {"missed": problem.players, "timing": 2}
    return dict(zip(sizes, shares(list(sizes.values())), strict=True))


def sent_by_each(problem: Problem) -> list[slice | Ints]:
    """Return where each player's inputs and set points go in a row."""
    parts = shares([sum(problem.outputs), *problem.inputs, *problem.announced])[1:]
    pairs = zip(parts, parts[problem.players :], strict=False)
    return [np.r_[u, r] if r.stop > r.start else u for u, r in pairs]


def motion_matrix(problem: Problem) -> Any:
    """Return the matrix from [u, r, d, x] to the next x. Disturbances act through the loads."""
    model = problem.delayed_plant
    unmoved = np.zeros((model.A.shape[0], sum(problem.announced) + len(problem.measured)))
    return economical(blocks([[model.B, unmoved, model.A]]))


def from_state_matrix(problem: Problem, fields: dict[str, slice]) -> Any:
    """Return the matrix from x to a row, in which it fills x and what linear sensors read."""
    C = problem.delayed_plant.C
    shape, first = (fields["timing"].stop, C.shape[1]), fields["x"].start
    sensed = 0 * C if problem.plant_class else C
    if shape[1] <= SMALL:
        from_state = np.eye(*shape, k=-first)
        from_state[fields["y"]] = dense(sensed)
        return from_state
    from scipy.sparse import eye_array

    return sparse(eye_array(*shape, k=-first) + eye_array(shape[0], C.shape[0]) @ sparse(sensed))


class LeastState:
    """For a plant that shows only its outputs: the x nearest to rest that would give them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._C = problem, dense(problem.plant.C)
        self._inverse = np.linalg.pinv(self._C)
        self._x_rest, self._y_rest = map(problem.point, "xy")

    def of(self, y: Array) -> Array:
        return self._x_rest + self._inverse @ (y - self._y_rest)

    @property
    def gives_the_cost(self) -> bool:
        """Whether the cost weighs nothing else than what the outputs show."""
        problem, shown = self._problem, self._inverse @ self._C
        weights = [problem.Qxx, problem.Qxu.T, *[problem.Q0] * (problem.horizon != "inf")]
        return all(abs(Q - Q @ shown).max() <= 1e-9 * abs(Q).max() for Q in map(dense, weights))
