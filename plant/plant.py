"""The plant's logic: inputs in, ticks out. It has no sockets, no clock and no bytes."""

from dataclasses import replace

import numpy as np

from hoplqg.arrays import Array, Mask, shares
from hoplqg.faults import PlayerFault
from hoplqg.problem.records import History
from hoplqg.protocol.wire import NO_MEASUREMENT, ORDERS, RECORDS, TARGETS, Orders, Packet
from hoplqg.sparse import is_sparse

from .dynamics import DelayedDynamics, UserDynamics
from .faults import FaultSchedule
from .fmu import FmuDynamics
from .noise import Chance, Disturbances, at_each_step
from .row import from_state_matrix, motion_matrix, row_fields, sent_by_each
from .spec import PlantSpec
from .steering import Action


class Plant:
    """At each step: send ``tick`` to the ``present`` players, ``actuate``, then ``advance``.

    With ``runs``, it integrates that many runs at once, with seeds counting up from the spec's,
    or with the numbers of another ``chance``.
    If it is ``paced``, the caller begins each step with ``sense``, at the moment of its choice.

    Attributes
    ----------
    row
        The current step's numbers; see :func:`row_fields`.
    diverged
        For each run, the step at which its state outgrew the limit, or -1.
    """

    def __init__(
        self,
        spec: PlantSpec,
        runs: int | None = None,
        chance: Chance | None = None,
        paced: bool = False,
    ) -> None:
        problem = spec.problem
        self.spec, self.fields = spec, row_fields(problem)
        self._y, self._u, self._r = (self.fields[name] for name in "yur")
        self._x = slice(self.fields["x"].start, self.fields["queued"].stop)
        self._sent = slice(self._u.start, self._r.stop)
        self._ux = slice(self._u.start, self._x.stop)
        self._batch = () if runs is None else (runs,)
        width = self.fields["timing"].stop
        depth = 2 + max((channel.ages.max(initial=0) for channel in spec.outgoing), default=0)
        self._history = History(int(depth), width, runs)
        self._newest = self._history.span(0, 0, width)
        self._sensing = [self._history.index(c.ages, c.columns) for c in spec.outgoing]
        self._actuators = sent_by_each(problem)
        self._origins, self._rest = problem.origins, problem.record_at_rest[:, None]
        self._sent_before = self._rest[self._sent].copy()
        self._sent_before[: len(problem.input_before), 0] = problem.input_before
        self._user: UserDynamics | FmuDynamics | DelayedDynamics | None = None
        self._fmu: FmuDynamics | None = None
        self._class: UserDynamics | None = None
        self.paced = paced
        if problem.plant_class:
            if problem.plant_class.is_fmu:
                self._user = self._fmu = FmuDynamics(problem)
            else:
                self._user = self._class = UserDynamics(problem)
            if problem.true_dead_time:
                self._user = DelayedDynamics(self._user, problem.true_dead_time)

        self._motion = motion_matrix(problem)
        self._from_state = from_state_matrix(problem, self.fields)
        # The next row is transition @ [u, r, d, x] + disturbance, whose u and r are NaN.
        small = not is_sparse(self._from_state)
        self._transition = self._from_state @ self._motion if small else None
        chance = chance or Chance(problem, range(spec.seed, spec.seed + (runs or 1)))
        own_state = self._fmu.state if self._fmu else None
        self._disturbances = Disturbances(problem, chance, spec.noise, own_state)
        self._block = chance.steps
        faulty = spec.faults or spec.steered
        self._faults = FaultSchedule(spec.faults, problem, spec.links, chance) if faulty else None
        self._aiming = shares(problem.announced) if spec.steered and problem.tracking else []
        self.present = list(range(1, problem.players + 1))
        self.crashing: list[int] = []
        self.absent: Mask = np.zeros(problem.players, bool)
        self._down = self.absent
        self._orders = self._faults.order_indices() if self._faults else []
        self._player_faults = spec.steered or any(isinstance(f, PlayerFault) for f in spec.faults)
        self._alters_inputs = self._player_faults or problem.limits is not None
        self.diverged = np.full(chance.runs, -1)
        self.any_diverged, self._limit_squared = False, spec.limit**2
        self.step = -1
        self.row: Array = self._history.flat[self._newest]
        try:
            self._begin_step()
        except BaseException:
            self.close()
            raise

    def sense(self) -> None:
        """Read the sensors of a class or an FMU."""
        if self._user:
            y = self._user.measure(self.row[self._x], self.step)
            self.row[self._y] += np.where(np.isnan(y), NO_MEASUREMENT, y)
            if self._class and self._class.least_state:
                self.row[self.fields["x"]] = self._class.explained

    def tick(self, player: int) -> list[Packet]:
        """Return a player's own measurement and applied input, and its links' faults."""
        packets = [(RECORDS, self.step, self._history.flat[self._sensing[player - 1]])]
        if self._aiming and len(
            own := self._targets[self.step % self._block, self._aiming[player - 1]]
        ):
            packets.append((TARGETS, self.step, own))
        if self._faults:
            orders = self._faults.orders[self.step % self._block].take(self._orders[player - 1], 0)
            packets.append((ORDERS, self.step, orders.reshape(-1, *self._batch)))
        return packets

    def actuate(self, player: int, u: Array) -> None:
        """Take a player's inputs, and after them any set points that it announces."""
        self.row[self._actuators[player - 1]] = u

    def latest_records(self) -> Array:
        """Return (y, u, r, d) of the step before and of this one, as (2, entry, run)."""
        return self._history.rows[-2:, : self.fields["d"].stop]

    def link_orders(self) -> Orders:
        """Return what the faults do to all the links at this step, each as (link, run)."""
        assert self._faults
        return Orders.split(self._faults.orders[self.step % self._block], len(self.spec.links))

    def actuate_all(self, sent: Array) -> None:
        """Take all of u, and after it all of r."""
        self.row[self._sent] = sent

    def advance(self) -> Array:
        """Apply the inputs, move to the next step, and return the finished row."""
        finished = self.row
        moving = finished[self._ux].ravel()
        # One product finds both a missing input and a state that is too long.
        if self._alters_inputs or not moving.dot(moving) < self._limit_squared:
            self._apply_inputs()
            self._check_state()
        finished = finished.copy()
        self._begin_step(finished)
        return finished

    @property
    def stateless(self) -> bool:
        """Whether the plant is a class that has turned out to return no state, as a rig does."""
        return bool(self._class and self._class.least_state)

    def steer(self, action: Action, step: int) -> None:
        """Let an action take effect at a step still to come, and draw this block again with it."""
        assert self._faults
        faults = list(action.faults_after(self.spec.faults, step))
        problem = self._disturbances.problem = action.problem_after(self.spec.problem, step)
        self.spec = replace(self.spec, problem=problem, faults=faults)
        first = self.step - self.step % self._block
        self._disturbances.stream.rewind()
        self._faults.rewind()
        self._faults.amend(faults, first)
        self._draw_block(first)

    def close(self) -> None:
        if dynamics := self._fmu or self._class:
            dynamics.close()

    def _apply_inputs(self) -> None:
        rows = self._history.rows
        sent, u, u_rest = rows[-1, self._sent], rows[-1, self._u], self._rest[self._u]
        missing, before = (
            ~np.isfinite(sent),
            rows[-2, self._sent] if self.step else self._sent_before,
        )
        if self._faults and self._player_faults:
            limit = self._faults.effects.input_limit[self.step % self._block]
            u += self._faults.effects.input_offset[self.step % self._block]
            np.clip(u, u_rest - limit, u_rest + limit, out=u)
        if missing.any():
            np.copyto(sent, before, where=missing)
            if self.spec.fallback != "hold":
                np.copyto(u, u_rest, where=missing[: len(u)])
            entries, runs = np.nonzero(missing)
            rows[-1, self.fields["missed"]][self._origins[self._sent][entries], runs] = 1
        if limits := self.spec.problem.limits:
            if limits.du_max is not None:
                reach = limits.du_max[:, None]
                np.clip(u, before[: len(u)] - reach, before[: len(u)] + reach, out=u)
            np.clip(u, limits.u_min[:, None], limits.u_max[:, None], out=u)

    def _check_state(self) -> None:
        row = self._history.rows[-1]
        beyond = ~(np.linalg.norm(row[self._ux], axis=0) < self.spec.limit)
        if beyond.any():
            self.diverged[beyond & (self.diverged < 0)] = self.step
            self.any_diverged = True
            if self._batch:  # The other runs go on, so keep this one's numbers finite.
                row[self._ux, beyond] = 0

    def _begin_step(self, before: Array | None = None) -> None:
        step = self.step = self.step + 1
        if step % self._block == 0:
            self._draw_block(step)
        self._history.move_to(step)
        row = self.row = self._history.flat[self._newest]
        if before is None:
            row[:] = 0
        elif self._user:
            state = self._user.next_state(before[self._x], before[self._u], step - 1)
            row[:] = self._from_state @ state
        elif self._transition is None:
            row[:] = self._from_state @ (self._motion @ before[self._ux])
        else:
            self._transition.dot(before[self._ux], row)
        row += self._added[step % self._block]
        if self._class and self._class.least_state and before is not None:
            # No noise moves a rig. That the class is one shows only at the end of step 0.
            row[self._x], before[self.fields["x"]] = state, self._class.explained
        if self._user and not self.paced:
            self.sense()
        if self._faults and self._player_faults:
            effects = self._faults.effects
            self.absent = effects.absent[step % self._block]
            down = effects.crashed[step % self._block]
            self.present = (np.flatnonzero(~self.absent) + 1).tolist()
            self.crashing = (np.flatnonzero(down & ~self._down) + 1).tolist()
            self._down = down

    def _draw_block(self, first: int) -> None:
        """Tabulate what the next rows get from outside: noise, loads and sensor faults."""
        if self._faults and self.spec.steered:
            self._disturbances.stream.mark()
            self._faults.mark()
        if self._aiming:
            self._targets = self.spec.problem.targets_at(np.arange(first, first + self._block))
        w, v = self._disturbances.draw(first)
        block = at_each_step(self._from_state, w)
        block[:, self._y] += v
        block[:, self._sent] = np.nan
        if measured := [*self.spec.problem.measured]:
            d = self.spec.problem.disturbance_schedule.at(np.arange(first, first + self._block))
            block[:, self.fields["d"]] = d[:, measured, None]
        if self._faults:
            self._faults.draw(first)
            block[:, self._y] += self._faults.effects.sensor_offset
        self._added = block.reshape(len(block), -1, *self._batch)
