"""Sweeps: their figures, their files, resuming, and the same numbers on any workers."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from scipy import stats

from hoplqg import InputError, build_problem
from hoplqg.coordinator import RunInterrupted, open_sweep, run, sweep
from hoplqg.coordinator.sweeps.results import describe
from hoplqg.faults import (
    Burst,
    Corruption,
    Crash,
    Delay,
    InputOffset,
    Jitter,
    Loss,
    SensorDropout,
    Stall,
)
from hoplqg.launch import load_example
from hoplqg.launch.text import series_name

from ..support import alive, as_json, case, eventually, paper, ring, with_policy

LEVELS = [Loss(probability=p) for p in (0, 0.05, 0.2)]
SMALL = {"runs": 150, "steps": 25, "seed": 10}


@pytest.fixture(scope="module")
def reference():
    return sweep(paper(), LEVELS, workers=1, **SMALL)


def test_each_run_of_a_sweep_is_the_single_run_with_that_seed(reference):
    for level, index in (0, 0), (1, 7), (2, 149):
        single = run(paper(), faults=[LEVELS[level]], steps=25, seed=10 + index, backend="memory")
        assert reference.costs[level, index] == pytest.approx(single.cost_per_step, rel=1e-8)


@pytest.mark.parametrize(
    "faults",
    [
        [Loss(probability=0), Loss(probability=0.2)],
        [Loss(probability=0), Stall(player=1, start=3, stop=30), Jitter(steps=0), Jitter(steps=2)],
        [Delay(steps=0), SensorDropout(probability=0.3)],
    ],
)
def test_that_holds_beside_a_fault_that_does_nothing(faults):
    single = run(ring(), faults=faults, steps=60, seed=3, backend="memory")
    both = sweep(ring(), together=faults, runs=2, steps=60, seed=3, workers=1)
    assert both.costs.shape == (1, 2)
    assert both.costs[0, 0] == pytest.approx(single.cost_per_step, rel=1e-9)


LOSS, DROPOUTS = Loss(probability=0.2), SensorDropout(probability=0.2)


@pytest.mark.parametrize(
    ("faults", "window"),
    [
        ([LOSS, DROPOUTS], None),
        ([Jitter(steps=2), Corruption(probability=0.2), DROPOUTS], None),
        ([Burst(enter=0.2, leave=0.2), Stall(player=1, start=5, stop=15)], 3),
        ([LOSS, Crash(player=2, start=5, stop=12)], 2),
        ([LOSS], 1),
    ],
    ids=["dropouts", "jitter", "stall", "crash", "no resending"],
)
def test_under_the_exact_law_a_run_does_not_depend_on_the_others_in_its_batch(faults, window):
    problem, options = load_example("platoon"), {"steps": 30, "seed": 2, "window": window}
    single = run(problem, faults=faults, backend="memory", **options)
    for runs in 1, 4:
        costs = sweep(problem, together=faults, runs=runs, workers=1, **options).costs
        assert costs[0, 0] == pytest.approx(single.cost_per_step, rel=1e-11)


def test_a_list_of_faults_is_a_case_each_and_together_joins_them_all():
    result = sweep(ring(), LEVELS[1:], together=Delay(steps=1), runs=1, steps=5, workers=1)
    assert [row["faults"] for row in result.rows] == [f"delay, steps 1; {x}" for x in LEVELS[1:]]


def test_only_an_optimal_law_is_called_so():
    problem = with_policy(case("slow-link").with_design(law="exact"), 1, "Timid")
    result = sweep(problem, patterns=["network", "centralized"], runs=1, steps=5, workers=1)
    assert [row["controller"] for row in result.rows] == ["optimal", "policy"] * 2
    assert [row["optimal"] for row in result.rows] == [False, False, True, False]
    names = [series_name(result, row) for row in result.rows[::2]]
    assert names == ["network, exact law", "centralized, optimal law"]


def test_several_workers_give_identical_results(reference):
    assert np.array_equal(sweep(paper(), LEVELS, workers=2, **SMALL).costs, reference.costs)


def test_a_dask_cluster_gives_identical_results(reference):
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster:
        result = sweep(paper(), LEVELS, scheduler=cluster.scheduler_address, **SMALL)
        assert cluster.scheduler.n_tasks > 0
    assert np.array_equal(result.costs, reference.costs)


def test_an_interrupted_sweep_resumes_where_it_stopped(reference):
    def interrupt(done, total):
        if done > 200:
            raise KeyboardInterrupt

    with pytest.raises(RunInterrupted) as caught:
        sweep(paper(), LEVELS, out="sweep", workers=1, progress=interrupt, **SMALL)
    assert not caught.value.result.finished
    with Path("sweep/costs.log").open("ab") as log:
        log.write(b"[2, 0, [1.0, 2")
    seen = []
    result = sweep(
        paper(), LEVELS, out="sweep", workers=1, progress=lambda n, _: seen.append(n), **SMALL
    )
    assert seen[0] == 250
    assert np.array_equal(result.costs, reference.costs)
    with pytest.raises(InputError, match="holds another sweep"):
        sweep(paper(), LEVELS[:2], out="sweep", **SMALL)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_leaves_no_worker_and_a_readable_sweep(launch, number):
    options = "--loss", 0.05, "--runs", 10**5, "--steps", 20, "--workers", 2, "--out", "s"
    launcher = launch("sweep", *options, warm=True)
    eventually(lambda: Path("s/costs.log").exists() and Path("s/costs.log").stat().st_size)
    workers = psutil.Process(launcher.pid).children()
    launcher.send_signal(number)
    assert launcher.wait(20) == (130 if number == signal.SIGINT else -number)
    assert len(workers) == 2
    eventually(lambda: not any(map(alive, workers)), 10)
    assert 0 < open_sweep("s").rows[0]["runs"] < 10**5


def test_lists_in_a_fault_file_are_crossed_with_flags():
    Path("faults.toml").write_text('[[fault]]\nkind = "delay"\nlink = [1, 2]\nsteps = [0, 1]\n')
    summary = as_json(
        *("sweep", "platoon", "--faults", "faults.toml", "--loss", "0,0.1", "--out", "s"),
        *("--pattern", "network,centralized", "--runs", 3, "--steps", 10, "--workers", 1),
    )
    assert summary["parameters"] == ["delay.steps", "loss.probability"]
    assert json.loads(Path("s/results.json").read_text())["results"] == summary["results"]
    table = list(csv.DictReader(Path("s/results.csv").read_text().splitlines()))
    assert [float(row["mean"]) for row in table] == [row["mean"] for row in summary["results"]]
    assert len(table) == 8
    assert len(Path("s/runs.csv").read_text().splitlines()) == 1 + 8 * 3


def test_diverged_runs_are_counted_and_never_shown_as_a_number():
    result = sweep(paper(), [[], [Delay(steps=1)]], runs=5, steps=300, workers=1)
    sound, lost = result.rows
    assert (sound["diverged_share"], sound["stable"]) == (0, True)
    assert (lost["diverged_share"], lost["stable"], lost["mean"], lost["median"]) == (
        1,
        False,
        None,
        None,
    )
    for name in ("results.csv", "runs.csv", "results.json"):
        text = (result.folder / name).read_text().lower()
        assert "nan" not in text and "inf" not in text.replace("finished", "")


def test_the_figures_are_the_textbooks():
    costs = np.random.default_rng(0).normal(100, 5, 200)
    figures = describe(costs)
    interval = stats.t.interval(0.95, 199, costs.mean(), stats.sem(costs))
    assert (figures["mean_low"], figures["mean_high"]) == pytest.approx(interval)
    for name, level in ("median", 0.5), ("p90", 0.9), ("p99", 0.99):
        assert figures[name] == np.quantile(costs, level, method="inverted_cdf")
    assert figures["warning"] is None
    assert "unstable" in describe(costs, unstable=True)["warning"]
    costs[:10] = np.inf
    figures = describe(costs)
    assert (figures["diverged_share"], figures["p99"]) == (0.05, None)
    assert "10 of 200 runs diverged" in figures["warning"]


def test_it_warns_when_rare_bursts_rule_the_mean():
    calm, wild = sweep(
        paper(), [Loss(probability=p) for p in (0.01, 0.15)], runs=100, steps=200, workers=1
    ).rows
    assert calm["warning"] is None
    assert "Rare bursts rule the mean" in wild["warning"]


@pytest.mark.parametrize(
    "options", [{"runs": 0}, {"patterns": ["nets"]}, {"workers": 0}, {"faults": []}]
)
def test_bad_options_are_refused_before_anything_is_written(options):
    with pytest.raises(InputError):
        sweep(ring(), out="sweep", **options)
    assert not Path("sweep").exists()


def limited(A=1.3, **options):
    """The actuator cannot hold the plant once a gap in its measurements has let it go."""
    limits = {"u_min": -3, "u_max": 3}
    return build_problem(A, 1, W=1, V=0.1, Qxx=1, Quu=1, limits=limits, **options)


@pytest.mark.parametrize(
    ("problem", "fault"),
    [
        (limited(1.05), Stall(start=105, stop=150)),
        # Only the fault-free twin shows that this start excuses no more than it costs.
        (ring(1, x0=[20]), InputOffset(value=20, start=30)),
    ],
)
def test_the_share_that_went_wrong_follows_the_rule_of_a_run(problem, fault):
    result = sweep(problem, fault, runs=8, steps=230, workers=1)
    options = {"faults": fault, "steps": 230, "backend": "memory"}
    wrong = [bool(run(problem, seed=seed, **options).trouble) for seed in range(8)]
    assert 0 < sum(wrong) < 8
    [row] = open_sweep(result.folder).rows
    assert (row["wrong_share"], row["diverged_share"]) == (sum(wrong) / 8, 0)
    assert f"{sum(wrong)} of 8 runs went wrong" in row["warning"]
    with (result.folder / "runs.csv").open() as file:
        assert [each["wrong"] for each in csv.DictReader(file)] == list(map(str, wrong))


def test_all_patterns_leaves_out_one_that_cannot_be():
    result = sweep(
        ring(2, links=[(1, 2)]), patterns="all", runs=1, steps=2, workers=1, memory=1, punctual=True
    )
    assert [row["pattern"] for row in result.rows] == list(ring(2, links=[]).network.patterns())
    assert len(result.rows) == 3
