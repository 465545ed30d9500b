"""Players never see forbidden data: by audit, by causality, and both fail on a leak."""

import numpy as np
import pytest

from hoplqg import synthesize
from hoplqg.coordinator import audit, run
from hoplqg.problem.network import PATTERNS
from hoplqg.protocol import journal

from ..support import as_json, first_changes, paper, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")

# The paper's information sets: the age of y_j at player i.
PAPER_LAGS = [[0, 2, 1], [1, 0, 2], [2, 1, 0]]
LAGS = {
    "network": PAPER_LAGS,
    "centralized": np.zeros((3, 3), int).tolist(),
    "one-step-sharing": (1 - np.eye(3, dtype=int)).tolist(),
    "centralized-delayed": np.full((3, 3), 2).tolist(),
}


@pytest.mark.parametrize("transport", ["ipc", "direct"])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_log_holds_exactly_the_information_set(pattern, transport):
    """Look for the measurements' own bytes, without the audit or the decoder."""
    result = run(paper(), pattern=pattern, steps=30, seed=1, transport=transport)
    for player, lags in enumerate(LAGS[pattern], 1):
        received = list(journal.entries(result.folder / f"player-{player}-1.log"))
        for (step, source), value in np.ndenumerate(result.y):
            arrivals = [now for now, _, data in received if value.tobytes() in data]
            due = step + lags[source]
            assert arrivals[:1] == ([due] if due < result.steps else [])
    verdict = audit(result)
    assert verdict.clean and verdict.complete
    assert verdict.records_checked > 3 * 6 * 27


@pytest.mark.parametrize(
    ("source", "transport"), [(1, "ipc"), (2, "ipc"), (3, "ipc"), (1, "direct")]
)
def test_an_input_changes_exactly_when_the_news_arrives(source, transport):
    _, reactions = first_changes(paper(), source, transport=transport)
    assert reactions.tolist() == [lags[source - 1] for lags in PAPER_LAGS]


@pytest.mark.parametrize("pattern", PATTERNS[1:])
def test_baselines_are_causal_too(pattern):
    controller = synthesize(paper(), pattern=pattern, check=False)
    _, reactions = first_changes(paper(), 2, controller, backend="memory")
    assert reactions.tolist() == [lags[1] for lags in LAGS[pattern]]


@pytest.mark.parametrize("transport", ["ipc", "direct"])
def test_a_leaky_link_fails_the_audit(transport):
    run(with_policy(paper(), 1, "Leaky"), steps=10, seed=1, transport=transport, out="leaky")
    violations = as_json("audit", "leaky", status=1)["violations"]
    assert {"kind": "early", "player": 2, "step": 4} | {
        "message": "At step 4, player 2 got y(4) of player 1 from player 1; it is due at step 5."
    } in violations
    assert {v["player"] for v in violations if v["kind"] == "early"} == {2, 3}


def test_a_leaky_link_fails_the_causality_test():
    _, reactions = first_changes(with_policy(paper(), 1, "Leaky"), 1)
    assert reactions[1] == 0 < PAPER_LAGS[1][0]


def rewritten(result, change):
    """Pass player 2's entries through a function, and return the kinds of violation found."""
    path = result.folder / "player-2-1.log"
    entries = list(journal.entries(path))[1:]
    with path.open("wb") as file:
        log = journal.Journal(file, result.plan.run, 2)
        for entry in change(entries):
            log.add(*entry)
    return {(violation.kind, violation.player) for violation in audit(result).violations}


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        (lambda entries: entries, set()),
        (lambda entries: [e for e in entries if e[:2] != (7, 1)], {"missing"}),
        (lambda entries: [e for e in entries if e[0] < 15 or e[1] < 0], {"missing"}),
        (lambda entries: entries[:-5], {"no-log"}),
        (lambda es: [(6, *e[1:]) if e[:2] == (7, 1) else e for e in es], {"early", "missing"}),
    ],
    ids=["untouched", "a frame gone", "the end gone", "cut short", "a frame early"],
)
def test_the_audit_finds_what_is_done_to_a_log(change, kinds):
    result = run(paper(), steps=20, seed=1, backend="memory")
    assert rewritten(result, change) == {(kind, 2) for kind in kinds}


def test_the_audit_finds_a_number_that_the_plant_never_measured():
    result = run(paper(), steps=20, seed=1, backend="memory")
    archive = result.folder / "trajectory.npz"
    saved = dict(np.load(archive))
    saved["y"][5, 0] += 1e-12
    np.savez_compressed(archive, **saved)
    assert [v.kind for v in audit(result.folder).violations] == ["wrong"] * 3


def test_a_missing_log_is_a_violation():
    result = run(paper(), steps=5, backend="memory")
    (result.folder / "player-3-1.log").unlink()
    assert [(v.kind, v.player) for v in audit(result).violations] == [("no-log", 3)]
