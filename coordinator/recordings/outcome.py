"""How a run ended."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hoplqg.laws.interface import Progress as Progress


@dataclass(frozen=True)
class Outcome:
    status: str
    """``done``, ``diverged``, ``failed``, ``interrupted``, or ``unfinished`` if never closed."""
    cause: str | None = None
    started: float | None = None
    """The plant's wall clock at step 0, in seconds since 1970."""
    seconds: float | None = None
    """From the first step to the last."""
    dropped: dict[str, int] = field(default_factory=dict)
    """The frames that the plant dropped, by reason."""
    not_enforced: tuple[str, ...] = ()

    @classmethod
    def of_plant(
        cls,
        divergence: str | None,
        started: float,
        seconds: float,
        dropped: Mapping[str, int],
        not_enforced: Iterable[str],
    ) -> "Outcome":
        """Return the outcome of a run that the plant itself brought to an end."""
        status = "diverged" if divergence else "done"
        return cls(status, divergence, started, seconds, dict(dropped), tuple(not_enforced))
