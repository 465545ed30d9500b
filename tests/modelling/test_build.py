"""Problems from Python values, and what trips the users of other control libraries."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from hoplqg import InputError, UserCode, build_problem, synthesize
from hoplqg.problem.network import Link

from ..reading.helpers import pair, refused


@pytest.mark.parametrize(
    "W",
    [
        2,
        np.float32(2),
        "2",
        [2, 2],
        (Fraction(2), 2.0),
        [[2, 0], [0, 2]],
        [np.array([2, 0]), np.array([0, 2])],
        np.array([[2, 0], [0, 2]], np.uint8),
        np.array([[2, 0], [0, 2]], complex),
        sparse.csr_array(2 * np.eye(2)),
        {"diag": [2, "[2]"]},
        {"diag": "[2; 2]"},
        "[2 0; 0 2]",
        "W = [2, 0  % the first row\n 0, ...\n 4/2];",
        "2 * eye(2)",
        "diag([2 2])",
    ],
    ids=lambda W: type(W).__name__,
)
def test_every_form_of_a_matrix_gives_the_same_floats(W):
    found = pair(W=W).W
    assert type(found) is np.ndarray and found.dtype == np.float64
    assert_array_equal(found, [[2, 0], [0, 2]])


def test_matlab_text_has_signs_exponents_and_transposes():
    assert_array_equal(pair(A="[1 -2; −.5 +3e-1]'").A, [[1, -0.5], [-2, 0.3]])
    assert_array_equal(pair(A="ones(2, 2)").A - pair(A="zeros(2)").A, np.ones((2, 2)))


def test_defaults():
    problem = pair(A=[[1, 0], [3, 1]], W=[1, 2], Qxx=[3, 4])
    assert problem.states == problem.inputs == problem.outputs == (1, 1)
    assert_array_equal(problem.C, np.eye(2))
    assert_array_equal(problem.P0, np.diag([1, 2]))
    assert_array_equal(problem.Q0, np.diag([3, 4]))
    assert_array_equal(problem.Qxu, np.zeros((2, 2)))
    assert problem.network.links == (Link(1, 2, 1),)
    assert (problem.horizon, problem.network.sensor_delay, problem.true_plant) == ("inf", 0, None)


def test_shares_may_be_one_number_or_zero_and_a_lone_player_owns_all():
    problem = pair(A=np.eye(4), B=[0, 1, 0, 0], states=2, inputs=np.array([1, 0]))
    assert (problem.states, problem.inputs, problem.outputs) == ((2, 2), (1, 0), (2, 2))
    assert problem.B.shape == (4, 1)
    lone = pair(B=np.ones((2, 3)), C=[[1, 0]], states=[2])
    assert (lone.inputs, lone.outputs) == ((3,), (1,))


def test_players_go_by_name_or_number():
    problem = pair(
        names=["left", "right"],
        links=[("left", "right", 3), (2, "left")],
        loads=[{"player": "right", "value": 5, "start": 2, "stop": 4}],
        policies={"right": UserCode.of("some.module:Policy", gain=2)},
    )
    assert problem.network.links == (Link(1, 2, 3), Link(2, 1, 1))
    (load,) = problem.loads
    assert (load.value.tolist(), load.start, load.stop) == ([0, 5], 2, 4)
    assert {n: code.parameters for n, code in problem.policies.items()} == {2: {"gain": 2}}


def test_a_problem_does_not_follow_later_changes_to_the_arrays():
    A = np.eye(2)
    problem = pair(A=A)
    A[0, 0] = 9
    assert problem.A[0, 0] == 1


def test_a_true_plant_takes_what_it_does_not_give_from_the_model():
    problem = pair(W=3, true_plant={"B": 2})
    assert_array_equal(problem.B, np.eye(2))
    assert_array_equal(problem.plant.B, 2 * np.eye(2))
    assert_array_equal(problem.plant.W, 3 * np.eye(2))
    assert pair(true_plant={"B": 1}).true_plant is None


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_rounding_is_forgiven_at_any_scale(scale):
    W = pair(W=scale * np.array([[2, 1 + 1e-12], [1, 2]])).W
    assert_array_equal(W, W.T)
    for Qxx in (np.ones((2, 2)) - 1e-13 * np.eye(2), np.diag([1, -1e-13])):
        assert_array_equal(pair(Qxx=scale * Qxx).Qxx, scale * Qxx)
    with refused("W: expected a symmetric matrix", "row 1, column 2"):
        pair(W=scale * np.array([[2, 1.001], [1, 2]]))
    with refused("Qxx: expected a positive semidefinite matrix"):
        pair(Qxx=scale * np.diag([1e6, -1e-3]))


@pytest.mark.parametrize("key", ["A", "W", "Qxx"])
def test_a_singular_matrix_gives_the_limit_of_regular_ones(key):
    singular = np.full((2, 2), 0.7)
    exact, near = (synthesize(pair(**{key: singular + e * np.eye(2)})) for e in (0, 1e-9))
    assert exact.optimal
    assert exact.cost_per_step == pytest.approx(near.cost_per_step, rel=1e-6)


def test_integer_matrices_do_not_overflow():
    B = np.array([[200, 0], [0, 100]], np.uint8)
    small, plain = (pair(B=M, Quu=M) for M in (B, B.astype(float)))
    assert synthesize(small).cost_per_step == synthesize(plain).cost_per_step
    assert pair(W=[10**30, 1]).W[0, 0] == 1e30


@pytest.mark.parametrize(("key", "word"), [("B", "stabiliz"), ("C", "detect")])
def test_a_hidden_unstable_mode_is_named(key, word):
    with refused(word, "1.5"):
        synthesize(pair(A=[1.5, 0.5], links=[(1, 2), (2, 1)], **{key: [0, 1]}))


@pytest.mark.parametrize("key", ["B", "C", "W", "V", "P0", "Qxx", "Qxu", "Quu", "Q0"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (3, 3), (3,)])
def test_a_wrong_shape_is_never_broadcast_and_names_its_matrix(key, shape):
    with pytest.raises(InputError, match=rf"^{key}: expected 2×2 \(.*\); found .*{shape[-1]}"):
        pair(**{key: np.ones(shape)}, states=1)


@pytest.mark.parametrize(
    ("changes", "example"),
    [
        ({"B": np.ones((4, 2))}, "states = [2, 2], inputs = [1, 1]."),
        ({"B": np.ones((4, 1)), "C": np.ones((2, 4))}, "states = [4], inputs = [1], outputs = [2]"),
        ({"C": np.ones((3, 4))}, "states = [2, 1, 1], outputs = [1, 1, 1]"),
        ({"names": ["a", "b"]}, "states = [2, 2]"),
    ],
)
def test_missing_shares_get_the_blame_and_not_a_sound_matrix(changes, example):
    with refused("states: not given", "[players]", example):
        pair(A=np.eye(4), **changes)


@pytest.mark.parametrize("D", [0, [[0, 0], [0, 0]], "zeros(2, 2)"])
def test_a_feedthrough_of_zero_changes_nothing(D):
    problem = pair(D=D, true_plant={"D": D})
    assert (problem.fingerprint(), problem.true_plant) == (pair().fingerprint(), None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((2, 3))}, "A: expected a square matrix; found 2×3"),
        ({"A": [[1, 2], [3]]}, "2 entries in row 1 and 1 in row 2"),
        ({"A": [[1, "2"], [3, 4]]}, "A: expected a number at row 1, column 2; found '2'"),
        ({"A": [[1, 2], [True, 4]]}, "row 2, column 1; found True"),
        ({"A": [[1, 2], [3, np.nan]]}, "found nan at row 2, column 2"),
        ({"A": [[1, 2], [3, 10**400]]}, "A: expected finite numbers"),
        ({"A": 1j * np.eye(2)}, "A: expected real numbers"),
        ({"A": np.ones((2, 2, 2))}, "found 2×2×2"),
        ({"A": "[1,5 0; 0 1,5]"}, "Decimals take a point"),
        ({"A": "[1 - 2; 3 4]"}, "1 entries in row 1 and 2 in row 2"),
        ({"A": "[1/0 0; 0 1]"}, "found '1/0'"),
        ({"A": "rand(2)"}, "MATLAB text such as"),
        ({"A": "eye(999999999)"}, "at most 2000×2000"),
        ({"A": sparse.coo_array((10**6, 10**6))}, "at most 2000×2000"),
        ({"B": [[1, 2]], "inputs": [1, 0]}, "Is it transposed?"),
        ({"B": 1, "inputs": [1, 0]}, "B: expected 2×1 (states × inputs); found a single number"),
        ({"V": None}, "V: expected a matrix (outputs × outputs); found nothing"),
        ({"Quu": -1}, "Quu: expected a positive semidefinite matrix; found the eigenvalue -1"),
        ({"Qxu": 2}, "Qxu: expected [Qxx Qxu; Qxuᵀ Quu] to be positive semidefinite"),
        ({"states": [1, 2]}, "A: expected 3×3 (states × states); found 2×2"),
        ({"states": [1, 1], "inputs": [2]}, "inputs: expected 2 entries"),
        ({"states": [1, 1], "names": ["a"]}, "names: expected 2 entries"),
        ({"inputs": [0, 0]}, "inputs: expected 1 to 200,000 inputs in all"),
        ({"names": ["a", "a"]}, "names that differ"),
        ({"names": ["2", "1"]}, "are not numbers"),
        ({"links": [(0, 1)]}, "links[1]: There is no player 0: players are numbered 1 to 2"),
        ({"names": ["left", "right"], "links": [("left", "rihgt")]}, "Did you mean 'right'?"),
        ({"links": [(1, 2), (1, 2, 3)]}, "links[2]: the link 1→2 is listed twice"),
        ({"links": [(1, 1)]}, "two different players"),
        ({"links": [(1, 2, 0)]}, "from 1 to 1,000 as the delay; found 0"),
        ({"links": [(1, 2, 1001)]}, "found 1001"),
        ({"links": [1, 2]}, "links[1]: expected [from, to]"),
        ({"sensor_delay": 0.5}, "sensor_delay: expected a whole number"),
        ({"horizon": 0}, "horizon: expected a whole number from 1"),
        ({"D": [0, 0.1]}, "D: expected a system with D = 0"),
        ({"true_plant": {"D": 1}}, "true_plant.D: expected a system with D = 0"),
        ({"x0": 1}, "x0: expected 2 numbers"),
        ({"loads": [{"value": [1, 1], "start": 5, "stop": 5}]}, "loads[1].stop"),
        ({"true_plant": {"A": np.eye(3)}}, "true_plant.A: expected 2×2"),
        ({"policies": {3: "a:B"}}, "policies: There is no player 3"),
        ({"plant_class": object()}, "plant_class: expected a class"),
    ],
)
def test_refusals(changes, message):
    with refused(message):
        pair(**changes)


ODD = [None, True, -1, 2.5, np.nan, np.inf, 10**400, "", "x", b"x", [], [[]], [None], [[1], 2], {}]
ODD += [[[[1]]], [[[1], [1, 2]]], {"diag": []}, {"diag": None}, {1: 2}, object(), np.array([]), int]
ODD += [np.zeros((0, 0)), np.array(["a"]), np.array(1), range(2), {1, 2}, [{}], [["a", "b"]]]


@pytest.mark.parametrize("key", ["A", "B", "C", *build_problem.__kwdefaults__])
def test_no_odd_value_escapes_as_another_error(key):
    refusals = 0
    for value in ODD:
        try:
            pair(**{key: value})
        except InputError:
            refusals += 1
    assert refusals > len(ODD) / 2
