"""On any graph, with any delays and block sizes, the parts agree with each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hoplqg import synthesize
from hoplqg.coordinator import audit, replay, run, sweep
from hoplqg.coordinator.analysis import loop_of
from hoplqg.faults import Corruption, Crash, Jitter, Loss, SensorDropout, Stall
from hoplqg.problem.network import PATTERNS

from ..synthesis.problems import examples, problems

FAULTS = [
    Loss(probability=0.4),
    Jitter(steps=3),
    Corruption(probability=0.3),
    SensorDropout(probability=0.3),
    Stall(player=1, start=2, stop=6),
    Crash(player=1, start=4, stop=7),
]


@examples(25)
@given(st.booleans().flatmap(lambda nested: problems(nested=nested)), st.sampled_from(PATTERNS))
def test_the_law_that_players_run_has_the_cost_that_was_promised(problem, pattern):
    controller = synthesize(problem, pattern=pattern, check=False)
    result = run(problem, controller, seed=0, backend="memory")
    assert audit(result).clean
    assert loop_of(result.plan).cost_over(controller.horizon) == pytest.approx(
        controller.cost_per_step, rel=1e-7
    )


@examples(15)
@given(problems(horizon=(12, 12)), st.lists(st.sampled_from(FAULTS), min_size=1, max_size=3))
def test_under_faults_a_run_its_replay_and_a_batch_agree(problem, faults):
    result = run(problem, faults=faults, seed=0, backend="memory")
    assert audit(result).clean
    assert np.array_equal(replay(result).x, result.x)
    [costs] = sweep(problem, [faults], runs=3, workers=1).costs
    assert costs[0] == pytest.approx(result.cost_per_step, rel=1e-7)
