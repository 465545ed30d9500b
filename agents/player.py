"""One player's logic: packets in, packets out. It has no sockets, no clock and no bytes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError
from hoplqg.protocol.history import History
from hoplqg.protocol.wire import CHECKPOINT, PLANT, RECORDS, Channel, Packet
from hoplqg.usercode import UserCode, user_traceback

from .estimate import Estimate
from .law import Gains, Law
from .view import View

_POLICY_HISTORY = 64
_REHEARSED_LINKS = 2


@dataclass(frozen=True, eq=False)
class PlayerSpec:
    """All that one player is told. It holds no seed and nothing about faults."""

    number: int
    label: str
    names: list[str]
    inputs: list[int]
    outputs: list[int]
    output_ages: list[int]
    """For each player, the age of its newest measurement here, without faults."""
    input_ages: list[int]
    sample_time: float | None
    steps: int
    window: int
    """How many steps a record is sent again and waited for; 1 where nothing can be lost."""
    checkpoint_period: int
    checkpoint_phase: int
    gains: Gains
    incoming: list[Channel]
    """The plant's channel, then the links."""
    outgoing: list[Channel]
    policy: UserCode | None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "PlayerSpec":
        rebuilt: dict[str, Any] = {
            "gains": Gains(**stored["gains"]),
            "incoming": [Channel(**channel) for channel in stored["incoming"]],
            "outgoing": [Channel(**channel) for channel in stored["outgoing"]],
            "policy": stored["policy"] and UserCode(**stored["policy"]),
        }
        return cls(**stored | rebuilt)


class Player:
    """At each step: ``tick``, then ``hear`` for each link, then ``decide``."""

    def __init__(self, spec: PlayerSpec, runs: int | None = None) -> None:
        self.spec = spec
        law = Law(spec.gains)
        # Room for a packet that is a window late and reaches a window back.
        longest = max(channel.delay for channel in spec.incoming + spec.outgoing)
        depth = law.taps + 2 * spec.window + longest - 1
        depth = max(depth, law.taps + 2, _POLICY_HISTORY if spec.policy else 0)
        self.history = history = History(depth, law.records + law.size, runs)
        self._estimate = Estimate(law, history, spec.window, spec.number, len(spec.inputs))
        self._filing = {c.source: history.index(c.ages, c.columns) for c in spec.incoming}
        self._latest = {c.source: max(c.delay - 1, 0) + spec.window - 1 for c in spec.incoming}
        self._relaying = [history.index(c.ages, c.columns) for c in spec.outgoing[1:]]
        self._checkpoints: dict[tuple[int, int], Array] = {}
        self._policy: Any = None
        if spec.policy:
            self._view = View(spec, history, self._estimate.optimal_input)
            try:
                self._policy = spec.policy.instantiate()
            except (Exception, SystemExit) as error:
                raise self._failure("could not be built", error) from error

    def tick(self, step: int, packets: list[Packet]) -> list[list[Packet]]:
        """Begin a step with the plant's packets; return each outgoing link's new packets."""
        history, spec = self.history, self.spec
        history.move_to(step)
        self.hear(PLANT, packets)
        flat = history.flat
        news = [[(RECORDS, step, flat.take(index, 0))] for index in self._relaying]
        if step % spec.checkpoint_period == spec.checkpoint_phase:
            checkpoint = self._estimate.checkpoint()
            for link in news:
                link.append((CHECKPOINT, step, checkpoint))
        return news

    def hear(self, source: int, packets: list[Packet]) -> None:
        history = self.history
        for content, made, values in packets:
            late = history.step - made
            if late > self._latest[source]:
                continue
            if content == RECORDS:
                index = self._filing[source]
                if late:
                    index = index - late * history.width
                if self.spec.window > 1:  # The sender may lack what is already known here.
                    values = np.fmin(history.flat.take(index, 0), values)
                history.flat[index] = values
            elif content == CHECKPOINT:
                self._checkpoints[source, made] = values

    def decide(self) -> Array:
        """Return this step's input."""
        if self._checkpoints:
            # Sorted, so that the order in which frames happened to come changes nothing.
            self._estimate.follow([values for _, values in sorted(self._checkpoints.items())])
            self._checkpoints.clear()
        if self._policy is None:
            return self._estimate.optimal_input()
        self._estimate.settle()
        return self._ask_policy()

    def rehearse(self) -> None:
        """Meet the usual gaps on dummy data, so that a real one does not cost a deadline too."""
        understudy = Player(replace(self.spec, policy=None))
        understudy._estimate.gaps = self._estimate.gaps
        zeros = {source: np.zeros(len(index)) for source, index in self._filing.items()}
        links = list(zeros)[1 : 1 + _REHEARSED_LINKS]
        script = [late for link in links for n in (1, 2, 3) for late in [None] * 4 + [link] * n]
        for step, late in enumerate(script):
            understudy.tick(step, [(RECORDS, step, zeros[PLANT])])
            for source in zeros.keys() - {PLANT, late}:
                understudy.hear(source, [(RECORDS, step, zeros[source])])
            understudy.decide()

    def _ask_policy(self) -> Array:
        when, size = f"at step {self.history.step}", self._view.inputs
        try:
            answer = self._policy.act(self._view)
        except (Exception, SystemExit) as error:
            raise self._failure(f"failed {when}", error) from error
        try:
            u = np.asarray(answer)
            sound = u.dtype.kind in "biuf" and u.shape in ((size,), (size, 1), ())
        except ValueError:
            sound = False
        if not (sound and u.size == size and np.isfinite(u).all()):
            raise self._failure(
                f"returned {answer!r:.200} {when}. Its act must return {size} finite "
                f"number{'s' * (size != 1)}, of shape ({size},)."
            )
        return u.astype(float).reshape(size)

    def _failure(self, what: str, error: BaseException | None = None) -> RunError:
        details = f":\n{user_traceback(error)}" if error else ""
        if isinstance(error, PermissionError | ImportError):
            details += "\nA confined player reads only Python and its policy; see --allow-read."
        return RunError(f"The policy {self.spec.policy} of {self.spec.label} {what}{details}")
