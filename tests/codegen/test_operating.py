"""The exported C on a running plant: taking over, a biased readback, and a loop in manual."""

from ctypes import c_double
from functools import cache

import numpy as np
import pytest
from pytest import approx

from hoplqg import build_problem

from ..laws.test_actuators import column, column_gains
from ..support import quick_law
from .rig import Rig

pytestmark = pytest.mark.filterwarnings("ignore:The design is fragile")

AWAY = [2.1, 1.8]


@cache
def distilling():
    return column(""), column_gains("local")


@cache
def pools():
    """Three integrators in a row. The first player has a second gate, which holds no level."""
    problem = build_problem(
        1,
        "[0.3 0.1 -0.3 0; 0 0 0.3 -0.3; 0 0 0 0.3]",
        **{"W": 1e-3, "V": 1e-3, "Qxx": 1, "Quu": 1, "inputs": [2, 1, 1], "tracking": "all"},
        links=[(1, 2), (2, 1), (2, 3), (3, 2)],
        operating_point={"x": 1.5, "y": 1.5, "u": 1},
    )
    return problem, quick_law(problem, radius=1, memory=2)


@pytest.mark.parametrize("step", [0, 1, 4, 2**40])
@pytest.mark.parametrize(
    ("make", "start"),
    [
        (distilling, {"u": AWAY}),
        (pools, {"x": [0, 0.3, 0]}),  # Only one player can tell that the plant is away.
        (pools, {"u": [1.2, 1, 1.2, 1], "load": [0, -0.06, 0]}),
    ],
)
def test_taking_over_a_steady_plant_moves_nothing(make, start, step):
    rig = Rig(*make(), step=step, **start)
    before = rig.u
    _, u = rig.run(25)
    assert u - before == approx(0, abs=1e-12)


def test_an_input_that_holds_nothing_glides_home():
    rig = Rig(*pools(), u=[1, 1.6, 1, 1], load=[-0.06, 0, 0])
    y, u = rig.run(200)
    assert u[0] == approx([1, 1.6, 1, 1])
    assert abs(np.diff(u, axis=0)).max() < 0.04
    assert (y[-1], u[-1]) == (approx(1.5), approx([1.2, 1, 1, 1]))


def test_a_readback_that_is_off_leaves_no_error_and_winds_nothing_up():
    rig = Rig(*distilling(), u=AWAY)
    y, u = rig.run(400, readback=lambda u: u + 0.01)
    assert y[-1] == approx(rig.r, abs=1e-5)
    assert abs(np.diff(u, axis=0)).max() <= 0.01 + 1e-12

    stuck, rig.r = rig.u, rig.r + np.array([0.5, 0])
    _, u = rig.run(200, readback=lambda u: u + 0.01, actuator=lambda _: stuck)
    assert u[-1] == approx(u[100], abs=1e-6)
    y, _ = rig.run(400, readback=lambda u: u + 0.01)
    assert y[:, 0].max() - rig.r[0] < 0.05
    assert y[-1] == approx(rig.r, abs=1e-5)


def test_a_loop_in_manual_leaves_its_neighbour_no_error_and_comes_back_without_a_bump():
    rig = Rig(*distilling(), u=AWAY)
    rig.run(5)
    assert rig.call(1, "manual", 1, c_double(2)) == -1
    assert rig.call(1, "manual", 0, c_double(np.nan)) == 0
    assert [*rig.run(3)][1] - AWAY == approx(0, abs=1e-12)

    rig.call(1, "manual", 0, c_double(2.15))
    y, u = rig.run(400)
    assert (u[:, 0] == 2.15).all()
    assert y[-1] - rig.r == approx([0.3185, 0], abs=1e-4)

    before = rig.u
    rig.call(1, "automatic", 0)
    y, u = rig.run(300)
    assert abs(np.diff(u, axis=0, prepend=[before])).max() < 0.006
    assert y[-1] == approx(rig.r, abs=1e-4)


def test_an_input_that_holds_nothing_can_be_in_manual_too():
    rig = Rig(*pools())
    rig.call(1, "manual", 1, c_double(1.6))
    rig.load[0] = -0.03
    y, u = rig.run(200)
    assert (y[-1], u[-1]) == (approx(1.5), approx([0.9, 1.6, 1, 1]))
