"""The result of a synthesis: the gains of the player law, and what they cost."""

from dataclasses import asdict, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from . import store
from .arrays import Array, Ints
from .errors import InputError
from .network import Network
from .problem import Horizon, Problem


@dataclass(frozen=True, eq=False)
class Controller:
    """u(k) = L(k) x̂(k | k-D) + Σ_{τ<D} G(k,τ) z(k-τ).

    Each gain's first axis is the step; for an infinite horizon it has length 1.

    Attributes
    ----------
    L : (N, q, n)
        The regulator, with the sign of u = L x.
    K : (N, n, p)
        The Kalman predictor gain: x̂(k+1|k) = A x̂(k|k-1) + B u(k) + K(k) e(k).
    Y : (N, p, p)
        The covariance of the innovation e(k).
    G : (N, D, q, p)
        ``G[k, τ]``; its block (i, j) is zero where τ < ``usable[i, j]``.
    M : (N, D, q, p)
        ``M[s, τ]``, the response of u(s+τ) to e(s) under G.
    usable : (players, players)
        The age of the newest measurement of j that i acts on. D = max(1, max usable).
    network
        The channels that the pattern implies.
    cost_per_step
        The exact expected cost of these gains on the design model.
    lower_bound_per_step
        No controller with this information costs less.
    optimal
        Whether the information is partially nested and the two figures agree to 1e-6.
    notes
        What the user should know, such as why the result is not optimal.
    """

    pattern: str
    horizon: Horizon
    cost_per_step: float
    lower_bound_per_step: float
    optimal: bool
    notes: tuple[str, ...]
    L: Array = field(repr=False)
    K: Array = field(repr=False)
    Y: Array = field(repr=False)
    G: Array = field(repr=False)
    M: Array = field(repr=False)
    usable: Ints = field(repr=False)
    network: Network = field(repr=False)
    fingerprint: str = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Return the object that ``synth --json`` prints."""
        keys = ("pattern", "horizon", "cost_per_step", "lower_bound_per_step", "optimal", "notes")
        return {key: getattr(self, key) for key in keys}

    def require_made_for(self, problem: Problem) -> None:
        if self.fingerprint != problem.fingerprint():
            raise InputError(
                f"These gains were made for another problem than {problem.name}: the model, the "
                "cost or the network differs. Make new ones with `hoplqg synth PROBLEM --out FILE`."
            )

    def save(self, path: str | PathLike[str]) -> None:
        """Write a gain file, which ``load_gains`` and ``run --gains`` read."""
        store.save(Path(path), "gain", self.stored())

    def stored(self) -> dict[str, Any]:
        """Return this as arrays and plain data, for :meth:`restore`."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return data | {"network": asdict(self.network)}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Controller":
        rebuilt: dict[str, Any] = {
            "network": Network.restore(stored["network"]),
            "notes": tuple(stored["notes"]),
        }
        return cls(**stored | rebuilt)


def load_gains(path: str | PathLike[str]) -> Controller:
    """Read a gain file."""
    with store.restoring(Path(path)):
        return Controller.restore(store.load(Path(path), "gain"))
