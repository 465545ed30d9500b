"""A player that is started again in mid-run: the audit, the replay, and gathering its logs."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from hoplqg import InputError
from hoplqg.coordinator import audit, gather, open_run, replay, run
from hoplqg.coordinator.backends.memory import Memory
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.replaying import Agreement, why_different
from hoplqg.coordinator.running import record
from hoplqg.launch import load_example
from hoplqg.protocol import journal
from hoplqg.protocol.wire import PLANT

from ..support import ROOT, as_json, paper

KILLS = 12, 25


class Killing(Memory):
    """Kills player 2 in mid-step, before what it sent to ``unheard`` has left its process."""

    unheard = ()

    def step(self):
        if self.plant.plant.step not in KILLS:
            return super().step()
        ticks = [(PLANT, *item) for item in self.plant.ticks()]
        mail = list(ticks)
        for source, target, frame in mail:
            if not (source == 2 and target in self.unheard):
                mail += [(target, *item) for item in self.deliver(source, target, frame)]
        self.restart(2)
        resent = [item for item in mail if item[1] == 2]
        for source, target, frame in resent:
            resent += [(target, *item) for item in self.deliver(source, target, frame)]
        return self.plant.advance()


@cache
def planned(**options):
    return Plan.make(load_example("platoon"), steps=40, seed=1, window=4, **options)


def killed(unheard=(0, 1, 3), **options):
    plan = planned(**options)
    backend = type("Backend", (Killing,), {"unheard": unheard})
    return record(plan, "run", lambda folder, _: backend(plan, folder).run, None)


@pytest.mark.parametrize("unheard", [(), (0,), (3,), (0, 1, 3)])
@pytest.mark.parametrize(
    "law",
    [{}, {"law": "local", "radius": 2, "memory": 1, "punctual": True}],
    ids=["exact", "local"],
)
def test_a_restart_audits_and_replays_wherever_in_a_step_it_falls(unheard, law):
    result = killed(unheard, **law)
    verdict = audit(result)
    assert verdict.violations == []
    assert verdict.restarts == [{"player": 2, "step": step} for step in KILLS]
    assert (verdict.lost_in_restarts > 0) == (3 in unheard)
    assert ("restarted player" in verdict.verdict) == (3 in unheard)
    assert np.array_equal(replay(result).u, result.u)


@pytest.mark.parametrize(
    ("player", "step", "source"),
    [(3, 12, 4), (4, 13, 5), (3, 14, 2), (3, 11, 2)],
    ids=["from the far side", "further off", "too late", "too soon"],
)
def test_a_restart_excuses_no_other_missing_record(player, step, source):
    result = killed()
    path = result.folder / f"player-{player}-1.log"
    entries = list(journal.entries(path))[1:]
    with path.open("wb") as file:
        log = journal.Journal(file, result.plan.run, player)
        for entry in entries:
            if entry[:2] != (step, source):
                log.add(*entry)
    found = {(v.kind, v.player, v.step) for v in audit(result).violations}
    assert found == {("missing", player, step)}


@pytest.mark.parametrize(("late", "steps"), [(1, "0 to 11"), (2, "13 to 24"), (3, "26 to 39")])
def test_gather_names_a_missing_life_and_puts_it_in_its_place_later(late, steps):
    folder = killed().folder
    original = {path.name: path.read_bytes() for path in folder.glob("player-*")}
    for life in 1, 2, 3:
        Path(f"life-{life}").mkdir()
        (folder / f"player-2-{life}.log").rename(f"life-{life}/player-2-1.log")
    assert gather(folder, [f"life-{life}" for life in (3, 2, 1) if life != late]) == [2]
    assert any(f"no log of steps {steps}." in v.message for v in audit(folder).violations)
    with pytest.raises(InputError, match=f"player 2 for steps {steps}"):
        replay(folder)
    whole = Path(f"life-{late}/player-2-1.log").read_bytes()
    Path("copied-too-soon.log").write_bytes(whole[: len(whole) * 2 // 3])
    for logs in ["copied-too-soon.log"], [f"life-{late}"], ["life-1", "copied-too-soon.log"]:
        gather(folder, logs)
    assert gather(folder, ["."]) == []
    assert {path.name: path.read_bytes() for path in folder.glob("player-*")} == original


def nudged(result, share):
    """Return a copy of a recording in which one input is off by this share of its size."""
    shutil.copytree(result.folder, "nudged", dirs_exist_ok=True)
    saved = dict(np.load("nudged/trajectory.npz"))
    saved["u"][7, 0] *= 1 + share
    np.savez("nudged/trajectory.npz", **saved)
    return open_run("nudged")


def test_rounding_is_no_failure_of_a_replay_but_a_small_error_is():
    result = run(paper(), steps=10, seed=1, backend="memory")
    assert Agreement.of(result, result).identical
    for share in 1e-6, np.nan:
        assert not Agreement.of(nudged(result, share), result).within_rounding
    assert not Agreement.of(result, run(paper(), steps=9, seed=1, backend="memory")).within_rounding
    printed = as_json("replay", nudged(result, 1e-15).folder)
    assert printed["within_rounding"] and not printed["identical"]


def test_an_old_run_with_dropouts_says_why_it_replays_differently():
    saved = open_run(ROOT / "tests/formats/1/dropouts")
    assert not Agreement.of(saved, replay(saved)).within_rounding
    assert "conditional mean" in why_different(saved)
    assert "conditional mean" not in why_different(open_run(ROOT / "tests/formats/1/lossy"))
