"""``law="best"`` takes the exact law where it is optimal, and otherwise the cheaper."""

import pytest
from pytest import approx

from hoplqg import HoplqgWarning, SynthesisError, build_problem, load_problem, synthesize
from hoplqg.coordinator import export, run
from hoplqg.laws.local.design import Designer

from ..support import ROOT, as_json, paper, ring

SLOW_LINKS = ROOT / "tests/fragile/slow-links.toml"


@pytest.fixture
def refusing_local_law(monkeypatch):
    asked = []

    def refuse(*arguments):
        asked.append(arguments)
        raise SynthesisError("It found nothing. Try more.")

    monkeypatch.setattr(Designer, "design", refuse)
    return asked


def test_the_command_line_takes_the_cheaper_law():
    found = as_json("synth", SLOW_LINKS)
    assert (found["law"], found["cost_per_step"]) == ("local", approx(3.4246, abs=1e-4))
    assert "The exact law costs 6.93" in found["notes"][0]
    assert as_json("synth", SLOW_LINKS, "--law", "exact")["law"] == "exact"


def test_python_keeps_the_exact_law_and_warns():
    with pytest.warns(HoplqgWarning, match='law="best"'):
        controller = synthesize(load_problem(SLOW_LINKS))
    assert controller.law == "exact" and controller.L.size


def test_the_exact_law_stays_where_it_is_cheaper_though_not_optimal():
    """Over so short a horizon, the local law's constant gains do badly."""
    options = {"W": 1, "V": 10, "Qxx": 1, "Quu": 20, "Q0": 0, "horizon": 4}
    problem = build_problem("[3 0.01; 0.01 3]", 1, links=[(1, 2, 3), (2, 1, 3)], **options)
    controller = synthesize(problem, law="best", punctual=True)
    assert (controller.law, controller.optimal) == ("exact", False)
    assert "The local law costs" in controller.notes[0]


def test_an_optimal_law_ends_the_search(refusing_local_law):
    assert synthesize(paper(), law="best").optimal
    assert not refusing_local_law


def test_the_exact_law_stays_if_the_other_fails(refusing_local_law):
    controller = synthesize(load_problem(SLOW_LINKS), law="best")
    assert controller.law == "exact"
    assert controller.notes[0] == "The local law was tried too. It found nothing."


def test_best_suits_given_gains_and_the_export():
    problem = ring(2)
    assert export(problem, law="best", memory=1, out="c").controller.law == "local"
    gains = synthesize(problem, law="exact")
    assert run(problem, gains, law="best", steps=2, backend="memory").steps == 2
