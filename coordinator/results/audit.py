"""Check what every player received against its information set."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints, Mask
from hoplqg.errors import InputError
from hoplqg.laws.interface import Progress
from hoplqg.problem.network import NEVER
from hoplqg.protocol.wire import NO_MEASUREMENT

from .. import sentences
from .logs import Arrivals, Inbox, Restart, answered, restarts, unlogged
from .run import Run, as_run

_MAX_LISTED = 100
# How far past the player's step a dropped frame's numbers are compared with the truth.
_LOOK_AHEAD = 64


@dataclass(frozen=True)
class Violation:
    """``kind`` is ``early``, ``missing``, ``wrong`` (not the plant's number) or ``no-log``."""

    kind: str
    player: int
    step: int | None
    message: str


@dataclass
class Audit:
    """The verdict on a run.

    Attributes
    ----------
    violations
        Up to 100 of them; ``violation_count`` has the whole number.
    records_checked
        How many received numbers were compared with the plant's own.
    complete
        Whether nothing could be lost in this run, so that a missing record is a violation.
    dropped
        The frames and connections that players refused, by reason.
    restarts
        Each ``player`` that was started again, and at which ``step``.
    lost_in_restarts
        How many records came late or never, because a player died while it held them. These are
        no violations.
    """

    complete: bool
    violations: list[Violation] = field(default_factory=list)
    violation_count: int = 0
    records_checked: int = 0
    frames_checked: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    restarts: list[dict[str, int]] = field(default_factory=list)
    lost_in_restarts: int = 0

    @property
    def clean(self) -> bool:
        """Whether there was no violation."""
        return not self.violation_count

    @property
    def verdict(self) -> str:
        """The result in one line."""
        return sentences.audit_verdict(
            self.violation_count, self.records_checked, self.complete, self.lost_in_restarts
        )

    def summary(self) -> dict[str, Any]:
        """Return the object that ``audit --json`` prints."""
        return asdict(self)


def audit(run: Run | str | PathLike[str], *, progress: Progress | None = None) -> Audit:
    """Check a run, or the folder of one: nothing came early, and nothing was missing or wrong."""
    run = as_run(run)
    if not run.plan.framed:
        raise InputError(
            f"There is nothing to audit in {run.folder}: its {run.problem.players:,} players were "
            "stepped in memory, and at that size they exchange no frames and keep no logs. "
            "To audit their law, deploy them across hosts or run a smaller network."
        )
    restarted = restarts(run)
    result = Audit(complete=not run.plan.lossy)
    result.restarts = [{"player": restart.player, "step": restart.step} for restart in restarted]
    dropped: Counter[str] = Counter()
    for player in range(1, run.problem.players + 1):
        inbox = Inbox(run.folder, run.plan, player)
        _Auditor(run, player, restarted, result).check(inbox, progress)
        result.frames_checked += inbox.frames
        dropped += inbox.dropped
    result.dropped = dict(dropped)
    return result


class _Auditor:
    """Judges one player by the graph and by the plant's record, and not by a sender's word."""

    def __init__(self, run: Run, player: int, restarted: list[Restart], result: Audit) -> None:
        self._restarts = restarted
        self._run, self._player, self._result = run, player, result
        self._due = run.plan.hearing.ages(player - 1)
        self._origins = run.plan.hearing.origins + 1
        self._covered = 0

    def check(self, inbox: Inbox, progress: Progress | None) -> None:
        run = self._run
        ended = run.outcome.ended
        for arrivals in inbox:
            self._check_values(arrivals)
            # A gap between two logs is reported as a whole, and not record by record.
            self._covered = max(self._covered, inbox.first_step)
            last = int(arrivals.now.max())
            # Where a run was cut short, a log's last step may be half there.
            self._check_presence(arrivals, min(last + 1 if ended else last, run.steps))
            self._covered = max(self._covered, last + 1)
            if progress:
                progress((self._player - 1) * run.steps + last, run.problem.players * run.steps)
        for now, source, leak in inbox.leaks:
            self._add("early", now, f"got from player {source} {leak}.")
        self._check_logs(inbox, ended)

    def _check_logs(self, inbox: Inbox, ended: bool) -> None:
        run, fetch = self._run, "Fetch a remote one with `hoplqg gather`."
        if run.steps and not inbox.logs:
            self._add("no-log", None, f"has no log here. {fetch}")
            return
        for gap in unlogged(run, self._player, inbox.spans, ended=inbox.closed):
            # A log that ends in good order, but too soon, has let the later records go missing.
            early_end = self._result.complete and gap.start > inbox.last_step
            kind = "missing" if early_end else "no-log"
            self._add(kind, None, f"has no log of {sentences.step_range(gap)}. {fetch}")
        # A log ends abruptly for good reason only if its player was dead at the end.
        end = range(min(inbox.last_step + 1, run.steps - 1), run.steps)
        if ended and not inbox.closed and len(answered(run, self._player, end)):
            self._add("no-log", None, f"has a log that is cut short: {inbox.logs[-1].name}.")
        elif ended and self._result.complete and self._covered <= inbox.last_step:
            self._report_missing(np.zeros((1, len(self._due)), bool))

    def _check_values(self, got: Arrivals) -> None:
        first = max(0, int(min(got.step.min(), got.now.min())))
        truth = self._truth(first, int(got.now.max()) + _LOOK_AHEAD)
        recorded = (got.step >= first) & (got.step < first + len(truth))
        true = np.zeros_like(recorded)
        true[recorded] = (
            truth[got.step[recorded] - first, got.column[recorded]] == got.value[recorded]
        )
        self._result.records_checked += int(recorded.sum())
        newest = got.now - self._due[got.column]
        early = (got.step > newest) & (true | got.admitted)
        false = got.admitted & ~true & (recorded | (got.step < 0))
        for n in self._listed(early | false):
            now, column, step = int(got.now[n]), got.column[n], int(got.step[n])
            # A number that is not what it claims to be may be a newer one in disguise.
            start = max(int(newest[n]) + 1, first)
            disguised = truth[start - first : now + 1 - first, column] == got.value[n]
            if not early[n] and disguised.any():
                step = start + int(disguised.argmax())
            sender = f"player {got.source[n]}" if got.source[n] else "the plant"
            what = f"got {self._record(column, step)} from {sender}"
            if self._due[column] == NEVER:
                self._add("early", now, f"{what}, which is beyond its reach.")
            elif step > newest[n]:
                self._add("early", now, f"{what}; it is due at step {step + self._due[column]}.")
            else:
                self._add("wrong", now, f"{what} as {got.value[n]:.17g}, which it was not.")

    def _check_presence(self, got: Arrivals, stop: int) -> None:
        if self._result.complete and stop > self._covered:
            timely = got.admitted & (got.step == got.now - self._due[got.column])
            timely &= (got.now >= self._covered) & (got.now < stop)
            held = np.zeros((stop - self._covered, len(self._due)), bool)
            held[got.now[timely] - self._covered, got.column[timely]] = True
            self._report_missing(held)

    def _report_missing(self, held: Mask) -> None:
        """``held`` says, from the first step not yet covered, which due entries had come."""
        steps = self._covered + np.arange(len(held))[:, None]
        missing = ~held & (steps >= self._due)
        for row, column in np.argwhere(missing).tolist() if self._restarts else []:
            made = self._covered + row - int(self._due[column])
            if any(restart.may_lose(self._player, column, made) for restart in self._restarts):
                missing[row, column] = False
                self._result.lost_in_restarts += 1
        for row, column in zip(
            *np.divmod(self._listed(missing.ravel()), len(self._due)), strict=True
        ):
            now = self._covered + int(row)
            self._add("missing", now, f"lacked {self._record(column, now - self._due[column])}.")

    def _truth(self, start: int, stop: int) -> Array:
        names = ["y", *(kind for kind in "urd" if kind in self._run.problem.kinds)]
        y, *sent = (self._run.trajectory.read(name, start, stop) for name in names)
        return np.hstack([np.where(np.isnan(y), NO_MEASUREMENT, y), *sent])

    def _record(self, column: int, step: int) -> str:
        return f"{self._run.problem.kinds[column]}({step}) of player {self._origins[column]}"

    def _listed(self, faulty: Mask) -> Ints:
        """Return the entries worth describing, and count the rest."""
        found = np.flatnonzero(faulty)
        self._result.violation_count += max(len(found) - _MAX_LISTED, 0)
        return found[:_MAX_LISTED]

    def _add(self, kind: str, step: int | None, what: str) -> None:
        result, label = self._result, self._run.problem.label(self._player)
        result.violation_count += 1
        if len(result.violations) < _MAX_LISTED:
            message = f"P{label[1:]} {what}" if step is None else f"At step {step}, {label} {what}"
            result.violations.append(Violation(kind, self._player, step, message))
