"""Users' policies and plants."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hoplqg import InputError, RunError, UserCode, build_problem
from hoplqg.coordinator import audit, open_run, replay, run, sweep
from hoplqg.faults import Outage
from hoplqg.launch import load_example

from ..support import ROOT, as_json, command, paper, ring, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")

POLICIES = ROOT / "tests/agents/policies.py"


def at_step_4(expression, **options):
    problem = with_policy(
        ring(names=["north", "east", "west"]), 2, "AtStep", step=4, expression=expression
    )
    return run(problem, steps=8, seed=1, **{"backend": "memory"} | options)


def test_a_policy_runs_in_its_players_own_process():
    result = at_step_4("os.getpid()", backend="processes")
    assert result.u[4, 1] not in (0, os.getpid())
    assert result.u[4, 1] == int(result.u[4, 1])


def test_the_view_shows_the_information_set():
    result = at_step_4("view.y() + view.y('north') + view.y(3, 1) + view.u(1) + view.u()")
    y, u = result.y, result.u
    assert result.u[4, 1] == y[4, 1] + y[3, 0] + y[1, 2] + u[3, 0] + u[3, 1]


def test_the_view_is_read_only():
    tampered = at_step_4("view.y().fill(99) or view.optimal.fill(99) or view.optimal")
    assert np.array_equal(tampered.x, at_step_4("view.optimal").x)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("view.y(3, 4)", "does not know y of player 3 at step 4: it will arrive at step 6"),
        ("view.u(2, 4)", "it will arrive at step 5"),
        ("view.y(9)", "There is no player 9"),
        ("np.nan", r"returned nan at step 4"),
        ("[1, 2]", r"must return 1 finite number, of shape \(1,\)"),
        ("None", "returned None"),
        ("1j", "returned 1j"),
        ("exit(3)", "SystemExit"),
    ],
)
def test_a_policys_mistake_names_the_player_and_the_step(expression, message):
    with pytest.raises(RunError, match=message) as caught:
        at_step_4(expression)
    assert "player 2 (east)" in str(caught.value) and "at step 4" in str(caught.value)
    assert caught.value.result.steps == 4


def test_lost_data_are_told_from_forbidden_data():
    with pytest.raises(RunError, match="was due at step 4, but is late or lost"):
        at_step_4("view.y(1, 3)", faults=[Outage(start=2)])


def test_an_exception_shows_the_users_traceback_alone():
    with pytest.raises(RunError) as caught:
        at_step_4("1 / 0", backend="processes")
    message = str(caught.value)
    assert 'policies.py", line' in message and "return eval(" in message
    assert "ZeroDivisionError" in message and "station.py" not in message


@pytest.mark.parametrize("backend", ["memory", "processes"])
def test_a_policy_named_on_the_command_line_runs_beside_the_optimum(backend):
    flags = "--policy", f"2={POLICIES}:Timid", "--seed", 1, "--backend", backend, "--out", "run"
    summary = as_json("run", "platoon", "--steps", 30, *flags)
    optimal = run(load_example("platoon"), steps=30, seed=1, backend="memory")
    assert open_run("run").u[0] == pytest.approx(optimal.u[0] * [1, 0.5, 1, 1, 1])
    assert summary["optimum_cost_per_step"] == pytest.approx(optimal.cost_per_step, rel=1e-9)
    assert summary["cost_per_step"] != pytest.approx(optimal.cost_per_step)


@pytest.mark.parametrize(("links", "backend"), [([], "processes"), ([(1, 2), (2, 3)], "memory")])
def test_policies_alone_need_no_synthesis(links, backend):
    problem = ring(links=links)
    for player in (1, 2, 3):
        problem = with_policy(problem, player, "Proportional", gain=0.4)
    result = run(problem, steps=20, seed=1, backend=backend)
    assert result.u == pytest.approx(-0.4 * result.y)
    assert audit(result).clean and np.array_equal(
        replay(result.folder, allow_code=True).x, result.x
    )
    summary = open_run(result.folder).summary()
    assert (summary["law"], summary["optimum_cost_per_step"]) == ("none", None)
    [row] = sweep(problem, runs=1, steps=20, seed=1, workers=1).rows
    assert (row["law"], row["mean"]) == ("policy", pytest.approx(result.cost_per_step))
    local = {"law": "local", "memory": 1, "radius": 0, "punctual": True}
    beside = run(problem, steps=20, seed=1, backend="memory", **local)
    assert np.array_equal(beside.u, result.u) and beside.optimum_cost_per_step > 0


def test_a_policy_is_told_what_no_link_brings():
    problem = ring(2, links=[(1, 2)])
    for player in (1, 2):
        problem = with_policy(problem, player, "AtStep", step=0, expression="view.y(2)")
    with pytest.raises(RunError, match=r"player 1 does not know y of player 2 .* no link brings"):
        run(problem, backend="memory")


def test_a_sweep_shows_a_policy_beside_the_optimum():
    problem = with_policy(ring(), 1, "Proportional", gain=1.2)
    optimal, policy = sweep(problem, runs=8, steps=100, workers=2).rows
    assert (optimal["controller"], policy["controller"]) == ("optimal", "policy")
    assert policy["mean_low"] > optimal["mean_high"]


def test_code_in_a_file_needs_the_users_say_so():
    command("examples", "pi-grid")
    [code] = Path().glob("*.py")
    code.write_text(f"open({str(Path('ran').absolute())!r}, 'w')\n{code.read_text()}")
    command("synth", "pi-grid.toml")
    for name in ("run", "sweep"):
        assert "--allow-code" in command(name, "pi-grid.toml", status=2).stderr
    assert not Path("ran").exists()
    command(
        "run", "pi-grid.toml", "--allow-code", "--backend", "memory", "--steps", 5, "--out", "run"
    )
    Path("ran").unlink()
    command("report", "run")
    assert "--allow-code" in command("replay", "run", status=2).stderr
    assert not Path("ran").exists()


def test_a_class_from_a_notebook_runs_in_memory_and_is_refused_on_processes():
    class Idle:
        def act(self, view):
            return 0

    problem = replace(ring(), policies={1: UserCode.of(Idle)})
    assert not run(problem, steps=5, backend="memory").u[:, 0].any()
    assert sweep(problem, runs=8, steps=5).finished
    with pytest.raises(InputError, match=r"Move it to a \.py file"):
        run(problem)


@pytest.mark.parametrize("guard", ['if __name__ == "__main__": ', ""])
def test_a_class_in_the_running_script_works_if_the_run_is_guarded(guard):
    Path("script.py").write_text(
        "from hoplqg import build_problem\nfrom hoplqg.coordinator import run\n"
        "class Idle:\n    def act(self, view): return 0\n"
        "problem = build_problem([[0.5]], 1, W=1, V=1, Qxx=1, Quu=1, policies={1: Idle})\n"
        f"{guard}print(run(problem, steps=3).steps)"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.stdout == "3\n" if guard else "Put the run under" in done.stderr


class Linear:
    def derivative(self, x, u, t):
        return -x + u

    def measure(self, x):
        return x


class Broken:
    def step(self, x, u, k):
        return x if k < 3 else [1, 2]


def test_a_plant_class_is_integrated_like_the_exact_linear_plant():
    options = {"W": 1, "V": 1, "Qxx": 1, "Quu": 1, "continuous": True, "sample_time": 0.5}
    exact, own = (
        run(build_problem([[-1]], 1, plant_class=c, **options), steps=30, seed=1, backend="memory")
        for c in (None, Linear)
    )
    assert own.x == pytest.approx(exact.x, abs=1e-6)


def test_a_plant_class_that_fails_names_the_step():
    with pytest.raises(RunError, match=r"Broken gave the state .* at step 3"):
        run(replace(paper(), plant_class=UserCode.of(Broken)), backend="memory")


def test_x0_and_loads_move_the_plant():
    problem = ring(x0=[1, 0, 0], loads=[{"player": 2, "value": 3, "start": 127, "stop": 130}])
    result = run(problem, steps=140, noise=False, backend="memory")
    pushes = result.x[1:] - result.x[:-1] @ problem.A.T - result.u
    expected = np.zeros((140, 3))
    expected[127:130, 1] = 3
    assert result.x[0].tolist() == [1, 0, 0]
    assert pushes == pytest.approx(expected, abs=1e-12)
