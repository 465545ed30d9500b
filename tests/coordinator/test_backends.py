"""Processes, memory, batches and the paper's formula all give the same run."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from hoplqg import build_problem, synthesize, three_player_gains
from hoplqg.coordinator import audit, open_run, run, run_async, sweep
from hoplqg.faults import Loss
from hoplqg.problem.network import PATTERNS

from ..support import case, paper, ring

pytestmark = pytest.mark.usefixtures("warm_fork_server")

TRANSPORTS = "ipc", "tcp", "direct"


@pytest.mark.parametrize(
    ("pattern", "transport"),
    [*(("network", each) for each in TRANSPORTS), *zip(PATTERNS[1:], TRANSPORTS, strict=True)],
)
def test_processes_equal_memory(pattern, transport):
    problem = case("three-player-blocks")
    memory = run(problem, pattern=pattern, steps=150, seed=1, backend="memory")
    real = run(problem, pattern=pattern, steps=150, seed=1, transport=transport)
    for name in "xuy":
        assert np.array_equal(getattr(real, name), getattr(memory, name))
    assert audit(real).clean


@pytest.mark.parametrize("backend", ["memory", "processes"])
@pytest.mark.parametrize("name", ["three-player-short", "three-player-blocks"])
def test_run_equals_theorem_1_as_printed(name, backend):
    problem = case(name).with_horizon(14)
    A, B, C, g = problem.A, problem.B, problem.C, three_player_gains(problem)
    result = run(problem, g.controller(), seed=2, backend=backend)
    # Theorem 1 rebuilds every input from y alone. That is unstable, so the horizon is short.
    predicted = one_late = two_late = np.zeros(len(A))
    surprise = np.zeros(len(C))
    for k, y in enumerate(result.y):
        u = g.F[k] @ (y - C @ one_late) + g.F1[k] @ surprise + g.L[k] @ two_late
        assert u == pytest.approx(result.u[k], rel=1e-8, abs=1e-8)
        common_input = g.L[k] @ two_late + g.F1[k] @ surprise + g.F[k] @ C @ (predicted - one_late)
        surprise = y - C @ predicted
        two_late = A @ predicted + B @ common_input
        one_late = A @ predicted + B @ u + g.K1[k] @ surprise
        predicted = A @ predicted + B @ u + g.K[k] @ surprise


@pytest.mark.parametrize("pattern", PATTERNS)
def test_monte_carlo_agrees_with_the_exact_cost(pattern):
    problem = case("three-player-blocks")
    [costs] = sweep(problem, patterns=[pattern], runs=20_000, workers=1).costs
    exact = synthesize(problem, pattern=pattern, check=False).cost_per_step
    error = costs.std() / len(costs) ** 0.5
    assert abs(costs.mean() - exact) < 3 * error < 0.02 * exact


def test_monte_carlo_of_the_papers_thousand_steps():
    [costs] = sweep(paper().with_horizon(1000), runs=1000, workers=1).costs
    assert abs(costs.mean() - 279.036146876) < 3 * costs.std() / len(costs) ** 0.5 < 1.5


ODD_SHAPES = {
    "one player": lambda: build_problem([[1.2]], 1, W=1, V=1, Qxx=1, Quu=1),
    "two players": lambda: ring(2, horizon=40),
    "sensor delay": lambda: case("chain-sensor-delay"),
    "outrun": lambda: case("slow-link"),
    "dense": lambda: case("power-grid-exact"),
    "long links": lambda: ring(4, links=[(1, 2, 3), (2, 3, 1), (3, 4, 2), (4, 1, 1), (1, 3, 7)]),
    "horizon shorter than the lag": lambda: ring(5, horizon=2),
}


@pytest.mark.parametrize("name", ODD_SHAPES)
def test_other_networks_run_as_designed(name):
    problem = ODD_SHAPES[name]().with_design(law="exact")
    steps = 40 if problem.horizon == "inf" else problem.horizon
    real = run(problem, steps=steps, seed=0)
    assert audit(real).clean
    [costs] = sweep(problem.with_horizon(steps), runs=3000, workers=1).costs
    exact = synthesize(problem, horizon=steps, check=False).cost_per_step
    assert abs(costs.mean() - exact) < 4 * costs.std() / len(costs) ** 0.5
    assert np.array_equal(real.x, run(problem, steps=steps, seed=0, backend="memory").x)


def test_the_measured_cost_is_that_of_the_recorded_arrays():
    problem = case("three-player-blocks")
    result = run(problem, seed=3, backend="memory", out="run")
    with np.load("run/trajectory.npz") as saved:
        x, u, y = saved["x"], saved["u"], saved["y"]
    assert len(x) - 1 == len(u) == len(y) == problem.horizon
    total = x[-1] @ problem.Q0 @ x[-1] + sum(
        a @ problem.Qxx @ a + 2 * a @ problem.Qxu @ b + b @ problem.Quu @ b
        for a, b in zip(x, u, strict=False)
    )
    assert result.cost_per_step == pytest.approx(total / len(u), rel=1e-12)
    assert open_run("run").summary() == result.summary()


def test_numpy_numbers_serve_as_arguments():
    fault = Loss(probability=np.float32(0.5), link=np.array([1, 2]), start=np.int64(1))
    result = run(
        ring(horizon=9), steps=np.int64(4), seed=np.uint8(3), faults=fault, backend="memory"
    )
    assert open_run(result.folder).settings.faults == (Loss(probability=0.5, link=(1, 2), start=1),)


def test_a_long_run_stays_on_course():
    """The players' copies of the plan drift apart unless checkpoints hold them together."""
    result = run(paper(), steps=20_000, seed=4, backend="memory")
    assert result.cost_per_step == pytest.approx(279.42, rel=0.03)


async def test_two_async_runs_at_once_do_not_collide():
    seeds = 1, 2
    results = await asyncio.gather(*(run_async(paper(), steps=200, seed=s) for s in seeds))
    for seed, result in zip(seeds, results, strict=True):
        assert np.array_equal(result.x, run(paper(), steps=200, seed=seed, backend="memory").x)


async def test_run_works_inside_an_event_loop_as_in_jupyter():
    assert run(paper(), steps=5).steps == 5


async def test_cancelling_keeps_the_steps_done():
    loop, moving = asyncio.get_running_loop(), asyncio.Event()

    def progress(done, total):
        if done:
            loop.call_soon_threadsafe(moving.set)

    task = asyncio.create_task(run_async(paper(), steps=10**9, out="run", progress=progress))
    await moving.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    kept = open_run(Path("run"))
    assert kept.status == "interrupted"
    assert kept.steps > 0
    assert audit(kept).clean
