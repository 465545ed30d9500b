"""How a run ended."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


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

    @property
    def ended(self) -> bool:
        """Whether the plant itself brought the run to an end."""
        return self.status in ("done", "diverged")

    @classmethod
    def of_plant(
        cls,
        divergence: str | None,
        started: float,
        seconds: float,
        dropped: Mapping[str, int],
        not_enforced: Iterable[str],
    ) -> "Outcome":
        """Return the outcome of such a run."""
        status = "diverged" if divergence else "done"
        return cls(status, divergence, started, seconds, dict(dropped), tuple(not_enforced))
