"""Dead time is exact, also for a fraction of a step, in the mean and in the noise."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

from hoplqg import RunError, build_problem, synthesize
from hoplqg.coordinator import closed_loop, run

from ..reading.helpers import pair, refused

A, B = np.array([[-0.8, 0.5], [-1.1, -0.3]]), np.array([[1.0, 0.4], [-0.3, 0.7]])
C, W = np.array([[1.0, 0.2], [-0.5, 1.0]]), np.array([[0.6, 0.2], [0.2, 0.3]])
H = 0.5


def flowing(**changes):
    usual = {"W": W, "V": 0.1, "Qxx": 1, "Quu": 1, "continuous": True, "sample_time": H}
    return build_problem(A, B, C, **usual | changes)


def step_response(b, t):
    return np.linalg.solve(A, (expm(A * max(t, 0)) - np.eye(2)) @ b)


class Steps:
    def act(self, view):
        return view.u_rest + view.player


class Flowing:
    def derivative(self, x, u, t):
        return A @ (x - [10, 20]) + B @ (u - [3, 4])


@pytest.mark.parametrize("plant_class", [None, Flowing])
@pytest.mark.parametrize(
    "delays", [([0.2, 1.3], [0.65, 0.1]), ([1.0, 0], [0, 0.5]), ([0.8, 0.3], [0.2, 0.8])]
)
def test_a_run_follows_the_continuous_step_response(delays, plant_class):
    (late, seen), load = delays, np.array([0.3, -0.2])
    problem = flowing(
        input_delay=late,
        output_delay=seen,
        operating_point={"x": [10, 20], "u": [3, 4], "y": [5, 6]},
        loads=[] if plant_class else [{"value": load, "start": 2}],
        plant_class=plant_class,
        policies={1: Steps, 2: Steps},
    )

    def x(t):
        pushed = sum((j + 1) * step_response(B[:, j], t - late[j]) for j in range(2))
        return pushed + (0 if plant_class else step_response(load, t - 2 * H))

    result = run(problem, steps=8, noise=False, backend="memory")
    assert np.allclose(result.x - [10, 20], [x(k * H) for k in range(9)], atol=1e-7, rtol=0)
    y = [[C[i] @ x(k * H - seen[i]) for i in range(2)] for k in range(8)]
    assert np.allclose(result.y - [5, 6], y, atol=1e-7, rtol=0)


def test_late_sensors_have_the_covariances_of_the_continuous_process():
    seen = [0.65, 0.1]
    model = flowing(output_delay=seen).dead_time.model
    ours, stationary = solve_discrete_lyapunov(model.A, model.W), solve_continuous_lyapunov(A, -W)

    def between(t):
        """E[x(t) x(0)ᵀ]."""
        return expm(A * t) @ stationary if t >= 0 else between(-t).T

    for k in range(4):
        found = model.C @ np.linalg.matrix_power(model.A, k) @ ours @ model.C.T
        wanted = [
            [C[i] @ between(k * H - seen[i] + seen[j]) @ C[j] for j in (0, 1)] for i in (0, 1)
        ]
        assert np.allclose(found, wanted, atol=1e-12, rtol=0)


def test_dead_time_on_every_output_costs_what_a_sensor_delay_does():
    late, slow = (synthesize(pair(**{key: 2})) for key in ("output_delay", "sensor_delay"))
    assert late.cost_per_step == pytest.approx(slow.cost_per_step, rel=1e-9)


def test_a_canal_has_dead_time_into_one_pool_and_none_out_of_the_other():
    b, c, delay = [0.069, 0.0213] * 3, [0.063, 0.0156] * 2, [3, 14] * 3
    canal = build_problem(
        np.eye(5),
        np.diag(b[:5]) - np.diag(c, 1),
        input_delay=np.diag(delay[:5]),
        W=1e-4,
        V=1e-4,
        Qxx=1,
        Quu=0.1,
        links=[link for n in range(1, 5) for link in ((n, n + 1), (n + 1, n))],
    )
    assert canal.A.shape == (5, 5)
    assert synthesize(canal).cost_per_step == pytest.approx(0.0100805415, rel=1e-8)


@pytest.mark.parametrize("law", ["exact", "local"])
def test_the_loop_has_the_designed_cost_and_feels_a_wrong_dead_time(law):
    delays = {"input_delay": [0.2, 0.8], "output_delay": 0.3, "Quu": 0.05}
    controller = synthesize(flowing(**delays), law=law)
    loop = closed_loop(flowing(**delays), controller)
    assert loop.cost_per_step == pytest.approx(controller.cost_per_step, rel=1e-8)
    wrong = closed_loop(flowing(**delays, true_plant={"input_delay": [0.5, 1.1]}), controller)
    assert wrong.cost_per_step > 1.01 * loop.cost_per_step
    with refused("made for another problem"):
        closed_loop(flowing(**delays | {"output_delay": 0.31}), controller)


def test_a_whole_number_of_steps_is_not_lost_to_rounding():
    assert len(flowing(sample_time=0.1, input_delay=[0.3, 0.7]).dead_time.carries) == 10


def test_a_class_that_moves_by_whole_steps_cannot_have_a_fraction():
    class Stepping:
        def step(self, x, u, k):
            return x

    with pytest.raises(RunError, match="fraction"):
        run(flowing(input_delay=0.2, plant_class=Stepping), steps=3, backend="memory")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"input_delay": 1.5}, "input_delay: expected whole steps; found 1.5"),
        ({"output_delay": [1, -1]}, "output_delay: expected a dead time of 0 or more"),
        ({"input_delay": [1, 2, 3]}, "one number, or 2: one for each input"),
        ({"output_delay": 1e9}, "each step of dead time takes a state"),
        ({"input_delay": [[1, 2], [3, 4]], "plant_class": Flowing}, "beside a plant class"),
    ],
)
def test_dead_time_that_makes_no_sense_is_refused(changes, message):
    with refused(message):
        pair(**changes)
