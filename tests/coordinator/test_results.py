"""What a result says of itself: its uncertainty, its twin, its trouble, and why a policy won."""

import csv
import json
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import ttest_rel

from hoplqg import RunError, build_problem
from hoplqg import faults as f
from hoplqg.coordinator import open_run, run, sweep
from hoplqg.coordinator.backends.batch import Batch
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.recording.costs import Costs
from hoplqg.coordinator.results.intervals import half_width, over_steps
from hoplqg.launch import text
from hoplqg.problem.model import Load

from ..support import members, paper, ring, under_way, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")

CRASH = f.Crash(player=2, start=20, stop=30)


def quick(problem, *faults, steps=60, **options):
    return run(problem, faults=faults, steps=steps, seed=3, backend="memory", **options)


def facts(result):
    return dict(text.run_facts(result, None))


def test_one_runs_interval_holds_the_exact_cost_95_times_in_100():
    slow = build_problem(0.95, 0.1, W=1, V=1, Qxx=1, Quu=1, P0=8)
    plan = Plan.make(slow, steps=1500, seed=0)
    batch, costs, exact = Batch(plan, 0, 400), Costs(slow), plan.controller.cost_per_step
    x, u = (batch.plant.fields[name] for name in "xu")
    runs = np.array([costs.stage(k, row[x], row[u]) for k, row in enumerate(batch.rows())]).T
    held = np.mean([over_steps(each, each.mean(), cost=True).holds(exact) for each in runs])
    as_if_independent = np.mean([abs(each.mean() - exact) < half_width(each) for each in runs])
    assert 0.92 < held < 0.98 and as_if_independent < 0.6


def test_a_change_of_level_is_not_taken_for_chance():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(300, 800)))
    runs = noise + np.where(np.arange(800) < 200, 0, 40)
    intervals = [over_steps(each, each.mean(), [200], cost=False) for each in runs]
    assert 0.93 < np.mean([interval.holds(30) for interval in intervals]) < 0.995
    assert max(interval.high - interval.low for interval in intervals) < 3


def test_an_interval_is_marked_or_withheld_where_a_run_cannot_tell():
    series = lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=20_000)) ** 2
    assert [over_steps(series[:n], 1, cost=True).rough for n in (150, 20_000)] == [True, False]
    assert quick(ring(), steps=7).cost_interval is None
    assert quick(ring(), noise=False).cost_interval is None
    kicked = quick(replace(ring(), x0=np.full(3, 100.0)))
    assert kicked.cost_interval is None and "mostly transients" in facts(kicked)["Measured cost"]


def test_the_twin_is_the_same_seed_without_the_faults():
    calm, crashed = quick(ring()), quick(ring(), CRASH, f.Loss(probability=0.2))
    assert calm.twin is None and quick(ring(), f.Loss(probability=0)).twin is None
    assert crashed.twin.x == pytest.approx(calm.x, abs=1e-12)
    assert crashed.summary()["twin_cost_per_step"] == pytest.approx(calm.cost_per_step, rel=1e-12)
    more = 100 * (crashed.cost_per_step / calm.cost_per_step - 1)
    assert f"cost {more:.2g}% more" in facts(crashed)["Fault-free twin"]
    assert crashed.player_costs.sum() == pytest.approx(crashed.cost_per_step)


def test_a_policys_twin_is_confined_like_the_run_and_kept_for_later():
    problem = with_policy(
        ring(), 1, "AtStep", step=5, expression="float(__import__('os').getpid())"
    )
    result = run(problem, faults=[f.Stall(player=2, start=2, stop=4)], steps=8, seed=1, out="run")
    assert open_run("run").twin is None
    assert result.twin.u[5, 0] not in (os.getpid(), result.u[5, 0]) and result.twin.u[5, 0] > 1
    assert [*result.twin.outcome.not_enforced] == [*result.outcome.not_enforced]
    assert np.array_equal(open_run("run").twin.u, result.twin.u)


def test_a_seed_with_mild_noise_is_named_so_that_a_crash_does_not_look_good():
    results = (run(ring(), faults=[CRASH], steps=40, seed=n, backend="memory") for n in range(9))
    lucky = next(each for each in results if each.cost_per_step < each.expected_cost_per_step)
    assert "noise was milder" in text.run_findings(lucky)[0]


def test_a_run_that_went_wrong_says_when_and_what_came_before():
    early, stall = f.Outage(start=5, stop=6), f.Stall(player=1, start=100, stop=112)
    result = quick(paper(), early, stall, steps=300)
    trouble = result.trouble
    assert result.status == "done" and 100 < trouble.start < 108 and 112 < trouble.stop < 200
    assert trouble.peak_cost == result.stage_costs.max() > 1e6
    assert trouble.before == [f"the fault ({stall})"]
    assert f"went wrong from step {trouble.start}" in text.run_trouble(result)


def test_so_does_one_that_has_no_law_and_never_recovers():
    unstable = build_problem(np.diag([1.1, 1.1]), 1, W=1, V=1, Qxx=1, Quu=1, links=[])
    for player in 1, 2:
        unstable = with_policy(unstable, player, "Proportional", gain=0)
    result = quick(unstable, steps=120)
    assert result.controller.law == "none" and result.trouble.stop is None
    assert "Look to the policies" in text.run_trouble(result)


@pytest.mark.parametrize(
    "change",
    [
        {"x0": np.full(3, 1e4)},
        {"P0": 1e8 * np.eye(3)},
        {"loads": (Load(np.full(3, 1e3), start=150),)},
    ],
    ids=list,
)
@pytest.mark.parametrize("faults", [[], [CRASH]], ids=["calm", "crash"])
def test_a_large_push_that_is_met_well_is_no_trouble(change, faults):
    result = quick(replace(ring(), **change), *faults, steps=200)
    assert result.cost_per_step > 1000 * result.controller.cost_per_step
    assert result.trouble is None


def test_a_paused_real_time_run_that_went_wrong_fails_and_names_the_pause(launch, tmp_path):
    (tmp_path / "p.toml").write_text(
        "[plant]\nA = 1.06\nB = 1\n[noise]\nW = 1\nV = 1\n[cost]\nQxx = 1\nQuu = 1\n"
    )
    options = "--rate", 100, "--steps", 330, "--seed", 1, "--out", "run"
    process = launch("run", "p.toml", *options, warm=True)
    under_way(tmp_path / "run")
    paused = members(process.pid)["hoplqg-plant"]
    paused.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    paused.send_signal(signal.SIGCONT)
    said = " ".join(process.communicate(timeout=60)[0].split())
    result = open_run("run")
    pause = int(np.diff(result.timing[:, 0]).argmax()) + 1
    assert result.status == "done" and process.returncode == 1
    assert pause < result.trouble.start and f"went wrong from step {result.trouble.start}" in said
    assert f"s before step {pause}" in said and "deadlines" in said and "Fault-free twin" in said


def test_a_diverged_run_has_a_twin_that_shows_the_fault_is_to_blame():
    with pytest.raises(RunError) as caught:
        quick(paper(), f.Outage(start=10), steps=300)
    result = caught.value.result
    assert result.twin.status == "done" and result.twin.cost_per_step < 1000
    assert result.trouble.before == ["the fault (outage, from step 10)"]


def test_a_cost_that_overflows_still_gives_json():
    with pytest.raises(RunError) as caught:
        quick(with_policy(ring(), 1, "AtStep", step=29, expression="1e200"))
    summary = json.loads(json.dumps(caught.value.result.summary(), allow_nan=False))
    assert (summary["status"], summary["trouble"]["peak_step"]) == ("diverged", 29)


def loaded_with_a_better_policy():
    problem = replace(ring(), loads=(Load(np.full(3, 5.0)),))
    for player in 1, 2, 3:
        problem = with_policy(problem, player, "Proportional", gain=0.8)
    return problem


def test_a_policy_that_beats_the_optimum_is_explained():
    result = quick(loaded_with_a_better_policy())
    assert result.cost_per_step < result.optimum_cost_per_step
    assert result.summary()["broken_assumptions"] == ["loads"]
    assert "assumes that no steady load acts" in text.run_findings(result)[0]
    swept = sweep(loaded_with_a_better_policy(), runs=4, steps=30, workers=1)
    [note] = text.sweep_notes(swept)
    assert note.startswith("Case 2:") and "assumes that no steady load acts" in note
    worse = quick(with_policy(ring(), 1, "Proportional", gain=1.5))
    assert text.run_findings(worse) == []


def test_a_law_with_no_certificate_is_never_called_optimal():
    problem = loaded_with_a_better_policy()
    size = {"law": "local", "radius": 0, "memory": 1, "punctual": True}
    result, swept = quick(problem, **size), sweep(problem, runs=4, steps=30, workers=1, **size)
    said = [facts(result), text.run_findings(result), text.sweep_heading(swept)]
    said += [*text.sweep_tables(swept), text.sweep_notes(swept)]
    assert "optim" not in str(said).lower() and "not certified" in str(said)


def test_a_sweep_pairs_each_case_with_the_first():
    levels = [[], f.Loss(probability=0.3), f.Loss(probability=0.002), f.Duplication(probability=1)]
    result = sweep(ring(), levels, runs=30, steps=60, workers=1)
    first, lossy = result.rows[:2]
    low, high = ttest_rel(result.costs[1], result.costs[0]).confidence_interval()
    assert (lossy["difference_low"], lossy["difference_high"]) == pytest.approx((low, high))
    assert first["difference"] is None and lossy["mean_low"] < first["mean_high"]
    [table] = [table for table in text.sweep_tables(result) if "verdict" in table.headings]
    assert [row[-1] for row in table.rows] == ["costs more", "too small to tell", "the same"]
    with (result.folder / "results.csv").open() as file:
        assert float(list(csv.DictReader(file))[1]["difference"]) == lossy["difference"]
