"""The launcher's side of a watched run: it starts the page, and records what is done there.

    page ── an action ──▶ launcher ── the action ──▶ plant
    page ◀── its step ─── launcher ◀── its step ──── plant

The page is a program of its own, so that no browser can hold up the run. It gets the signals from
the recording, and says nothing but actions.
"""

import json
import os
import subprocess
import sys
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from threading import Event, Thread
from time import monotonic
from typing import Any

from hoplqg.errors import InputError, RunError, warn
from hoplqg.plant.steering import Action
from hoplqg.problem import Problem
from hoplqg.problem.checks import whole
from hoplqg.problem.sizes import FEW_PLAYERS
from hoplqg.problem.storage import replacing
from hoplqg.protocol.packing import messages, pack

from ..plan import Plan
from ..recording.trajectory import Outcome
from .spawner import ONE_THREAD

ACTIONS = "actions.toml"

_PAGE = "hoplqg.launch.watch"
_FOLLOWED = 0.01, 1.0
"""People can follow steps that take from this to that many seconds."""
_OTHER_PACE = 20.0
_STEPS_A_CORE = 500
"""About so many steps of single players a second, where they are many and send records again."""
_POLL = 0.05
_FAREWELL = 3.0
"""The seconds that the page gets to tell the browsers how the run ended."""


def usual_pace(problem: Problem) -> float:
    """Return the steps a second of a watched run that is given no rate."""
    seconds = problem.sample_seconds or 0
    return 1 / seconds if _FOLLOWED[0] <= seconds <= _FOLLOWED[1] else _OTHER_PACE


def keeps_up(problem: Problem) -> bool:
    """Say whether a process for each player is likely to hold the usual pace on this machine."""
    work = problem.players * usual_pace(problem)
    return problem.players <= FEW_PLAYERS or work <= _STEPS_A_CORE * (os.cpu_count() or 1)


class Steering:
    """Call :meth:`begin`; report as :meth:`taken` each action that is :meth:`asked`; :meth:`end`.

    Making one claims the port, so that a taken one is found before any synthesis.
    """

    def __init__(self, port: int | None, pace: float) -> None:
        if not find_spec("bokeh"):
            raise InputError(
                "Watching a run needs Bokeh. Install hoplqg's `watch` extra: in a clone, "
                'pip install ".[watch]"'
            )
        port = 0 if port is None else whole("port", port, 0, 65_535)
        # Bokeh's variables could send the browser to the internet, or let other sites in.
        environment = {key: text for key, text in os.environ.items() if "BOKEH_" not in key}
        self._page = subprocess.Popen(
            [sys.executable, "-P", "-m", _PAGE, str(port)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | ONE_THREAD,
            start_new_session=True,  # Ctrl-C reaches only the launcher, which winds down.
        )
        assert self._page.stdout
        self._heard = messages(self._page.stdout)
        self._pace, self._due, self._ending = pace, 0.0, False
        self._asked: deque[Action] = deque()
        self._passed: deque[Action] = deque()
        self._taken: list[tuple[int, Action]] = []
        greeting: dict[str, str] = next(self._heard, {})
        if "address" not in greeting:
            self.close()
            refusal = greeting.get("refusal")
            raise InputError(refusal) if refusal else RunError("The page could not be started.")
        self._address: str = greeting["address"]

    def begin(self, folder: Path, plan: Plan, amend: Callable[[Path, Plan], None]) -> None:
        """Show the page the recording. ``amend`` rewrites that for a plan with more actions."""
        self._folder, self._amend = folder, amend
        self._first = self._plan = plan
        self._tell(folder=os.fsencode(folder.absolute()), pace=self._pace)
        Thread(target=self._listen, daemon=True).start()
        print(f"Watch and steer this run at\n  {self._address}", file=sys.stderr, flush=True)

    def asked(self) -> Action | None:
        """Return the next action that waits for the plant."""
        if not self._asked:
            return None
        self._passed.append(self._asked.popleft())
        return self._passed[-1]

    def taken(self, step: int) -> None:
        """Record at once the step that the plant gave an action, in case the run is killed."""
        action, before = self._passed.popleft(), self._plan
        self._plan = before.after(action, step)
        if self._plan is not before:
            self._taken.append((step, action))
            with suppress(InputError):  # On a full disk the plant ends the run, and says why.
                self._save()
        self._tell(step=step)

    def keep_pace(self, steer: Callable[[Action], int], stop: Event) -> None:
        """Wait for the next step of a run in memory, and meanwhile give its plant the actions."""
        self._due = max(self._due + 1 / self._pace, monotonic())
        while True:
            if action := self.asked():
                self.taken(steer(action))
            if (left := self._due - monotonic()) <= 0 or stop.wait(min(left, _POLL)):
                return

    def end(self, outcome: Outcome) -> Plan:
        """Let the page show how the run ended, and return the plan with all its actions."""
        self._ending = True
        self._tell(status=outcome.status, cause=outcome.cause)
        with suppress(subprocess.TimeoutExpired):
            self._page.wait(_FAREWELL)
        self.close()
        if self._plan is not self._first:  # A temporary recording lasts as long as the first.
            weakref.finalize(self._plan, id, self._first)
        return self._plan

    def close(self) -> None:
        self._ending = True
        self._page.kill()
        with suppress(OSError), self._page:  # This closes the pipes, and waits.
            pass

    def _save(self) -> None:
        self._amend(self._folder, self._plan)
        if any(not action.ends_run for _, action in self._taken):
            write_actions(self._folder / ACTIONS, self._plan, self._taken)

    def _listen(self) -> None:
        with suppress(ValueError):  # The pipe has been closed here.
            for message in self._heard:
                self._asked.append(Action.restore(message))
        if not self._ending:
            warn("The page has ended, and the run goes on without it. Ctrl-C stops the run.")

    def _tell(self, **news: Any) -> None:
        assert self._page.stdin
        with suppress(OSError):
            self._page.stdin.write(pack(news))


def write_actions(path: Path, plan: Plan, taken: Sequence[tuple[int, Action]]) -> None:
    """Write all the run's faults, and the set points and loads that came by hand."""
    lines = [
        f"# What was done to a run with the seed {plan.settings.seed}.",
        "# Give it to `hoplqg run` or `hoplqg sweep` with --faults, beside the same problem.",
    ]
    if plan.window != plan.having(window=None, rate=None, watch=False).window:
        lines.append(f"window = {plan.window}")
    for fault in plan.settings.faults:
        stored = fault.stored()
        steps = {key: stored.pop(key) for key in ("start", "stop")}
        lines += _table("fault", stored | steps)
    for step, action in taken:
        if action.setpoint:
            lines += _table("setpoint", action.stated | {"start": step})
    # A load may have been ended since it was stated. Those that came by hand are the last.
    stated = [action.stated for _, action in taken if action.load]
    loads = plan.problem.loads
    for table, load in zip(stated, loads[len(loads) - len(stated) :], strict=True):
        lines += _table("load", table | {"start": load.start, "stop": load.stop})
    with replacing(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())


def _table(name: str, values: dict[str, Any]) -> list[str]:
    """Finite numbers, printable text and lists of them are written alike in JSON and TOML."""
    given = {key: value for key, value in values.items() if value is not None}
    pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given.items())
    return ["", f"[[{name}]]", *pairs]
