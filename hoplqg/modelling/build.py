"""Check what a user gives, and make a problem of it. Problem files come through here too."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from math import inf
from typing import Any

from ..arrays import Array, shares
from ..problem import Horizon, Load, Model, Problem, player_number
from ..sparse import blocks, entries
from ..usercode import UserCode
from .checks import BadValue, check_table, choice, fits, listed, mismatch, shown, whole, within
from .definite import semidefinite
from .large_sampling import sample_large
from .layout import Layout, checked_name, connect, lay_out
from .matrices import readings, vector
from .sampling import Sampled, sample
from .shapes import AXES, read_model, shaped
from .statespace import Timing, is_system, require_no_feedthrough, system_matrices

MAX_STEPS = 10**12


def build_problem(
    A: Any,
    B: Any = None,
    C: Any = None,
    *,
    D: Any = None,
    W: Any = None,
    V: Any = None,
    P0: Any = None,
    Qxx: Any = None,
    Qxu: Any = None,
    Quu: Any = None,
    Q0: Any = None,
    states: int | Iterable[int] | None = None,
    inputs: int | Iterable[int] | None = None,
    outputs: int | Iterable[int] | None = None,
    links: Iterable[Iterable[int | str]] | None = None,
    sensor_delay: int = 0,
    horizon: Horizon | float = "inf",
    name: str = "problem",
    names: Iterable[str] | None = None,
    sample_time: float | None = None,
    continuous: bool | None = None,
    sampling: str = "exact",
    discrete_noise: bool | Iterable[str] = False,
    true_plant: Any = None,
    x0: Any = None,
    loads: Iterable[Load | Mapping[str, Any]] = (),
    plant_class: str | type | UserCode | None = None,
    policies: Mapping[Any, str | type | UserCode] | None = None,
) -> Problem:
    """Return the problem of minimizing E Σ (xᵀQxx x + 2 xᵀQxu u + uᵀQuu u) + x(N)ᵀQ0 x(N) for

        x(k+1) = A x(k) + B u(k) + w(k),    y(k) = C x(k) + v(k).

    A matrix is an array, dense or sparse; a list of rows; a number, for that multiple of the
    identity; a flat list, for a diagonal; ``{"diag": blocks}``; or text such as "[1 0; 0 1]".

    Parameters
    ----------
    A, B, C
        The model; C is the identity if absent. A state-space object of python-control or
        scipy.signal may stand for all three.
    D
        Zero, if given: y(k) cannot depend on u(k).
    W, V, P0
        The covariances of w, v and x(0). P0 is W, as sampled, if absent.
    Qxx, Qxu, Quu, Q0
        The weights of one step, also for a continuous plant. If absent, Qxu = 0 and Q0 = Qxx.
    states, inputs, outputs
        Each player's share of x, u and y: a list, or one number for all. One each if absent.
    links
        ``(from, to)`` or ``(from, to, delay)``, by name or by number from 1. If absent, there
        is a link from j to i wherever block (i, j) of A is nonzero.
    sensor_delay
        The steps before a player gets its own measurement.
    horizon
        N, or "inf".
    name, names
        What output calls the problem and its players.
    sample_time, continuous
        The seconds a step, and whether the model gives dx/dt. W and V are then intensities.
    sampling
        The design model of a continuous plant: "exact", or "per-player", which keeps the graph.
    discrete_noise
        True if a continuous plant's W and V are covariances of one step; or a list of which are.
    true_plant
        What a run integrates: a mapping of those of A, B, C, W and V that differ from the
        model, or a state-space object. It is continuous if the model is.
    x0
        The mean of x(0), which the controller is not told.
    loads
        Mappings with a ``value``, added to x(k+1) or dx/dt from step ``start`` until ``stop``.
        With a ``player``, the value covers that player's states alone.
    plant_class, policies
        A nonlinear plant, and policies by player, each as ``UserCode.of`` takes it.

    Raises
    ------
    InputError
        Naming the argument, what was expected and what was found.

    Examples
    --------
    >>> build_problem("[1 0.5; 0.5 1]", 1, W=1, V=0.1, Qxx=1, Quu=1).players
    2
    """
    timing = Timing.stated(continuous, sample_time)
    if is_system(A):
        if B is not None or C is not None:
            raise BadValue("A", "a state-space object has its own B and C, so leave those out.")
        timing, (A, B, C) = timing.with_system("A", A), system_matrices("A", A).values()
    timing.require_settled()
    given = {"A": A, "B": B, "C": C, "D": D, "W": W, "V": V, "P0": P0}
    given |= {"Qxx": Qxx, "Qxu": Qxu, "Quu": Quu, "Q0": Q0}
    for key in ("A", "B", "W", "V", "Qxx", "Quu"):
        if given[key] is None:
            raise mismatch(key, f"a matrix ({' × '.join(AXES[key])})", "nothing")

    found = {key: readings(key, value) for key, value in given.items() if value is not None}
    # Layouts are tried several times, which an iterator would not survive.
    players: dict[str, Any] = {
        "names": names,
        "states": states,
        "inputs": inputs,
        "outputs": outputs,
    }
    players |= {key: list(value) for key, value in players.items() if isinstance(value, Iterator)}
    layout_of = partial(lay_out, **players)
    model = read_model(found, layout_of)
    layout = layout_of(**model)
    M = shaped(layout, {**found, "C": 1, **model})
    require_no_feedthrough("D", M.get("D"))
    stated = Model(M["A"], M["B"], M["C"], M["W"], M["V"])
    actual = stated if true_plant is None else _true_plant(true_plant, stated, layout, timing)
    design, plant = _discretize(stated, actual, layout, timing, sampling, discrete_noise)

    return Problem(
        **vars(design),
        P0=design.W.copy() if P0 is None else M["P0"],
        **_weights(M, layout),
        **vars(layout),
        network=connect(layout, stated.A, links, sensor_delay),
        horizon=_horizon(horizon),
        name=checked_name("name", name),
        sample_time=timing.sample_time,
        true_plant=None if _same(plant.model, design) else plant.model,
        x0=None if x0 is None else vector("x0", x0, sum(layout.states)),
        loads=_loads(loads, layout, plant.hold),
        plant_class=None if plant_class is None else _code("plant_class", plant_class),
        policies={} if policies is None else _policies(policies, layout),
    )


def _weights(M: dict[str, Array], layout: Layout) -> dict[str, Any]:
    defaults = shaped(layout, {"Qxu": 0}) | {"Q0": M["Qxx"].copy()}
    Q = {key: (defaults | M)[key] for key in ("Qxx", "Qxu", "Quu", "Q0")}
    if entries(Q["Qxu"]).any():
        joint = blocks([[Q["Qxx"], Q["Qxu"]], [Q["Qxu"].T, Q["Quu"]]])
        semidefinite("Qxu", joint, "[Qxx Qxu; Qxuᵀ Quu] to be positive semidefinite")
    return Q


def _true_plant(given: Any, stated: Model, layout: Layout, timing: Timing) -> Model:
    if is_system(given):
        Timing(bool(timing.continuous), timing.sample_time).with_system("true_plant", given)
        given = system_matrices("true_plant", given)
    table = vars(given) if isinstance(given, Model) and not timing.continuous else given
    changes = check_table(table, dict.fromkeys("ABCDWV", object), key="true_plant")
    changes = shaped(layout, changes, "true_plant.")
    require_no_feedthrough("true_plant.D", changes.pop("D", None))
    return Model(**vars(stated) | changes)


def _discretize(
    stated: Model, actual: Model, layout: Layout, timing: Timing, sampling: Any, discrete: Any
) -> tuple[Model, Sampled]:
    """Return the design model and the true plant, in discrete time."""
    per_player = choice("sampling", sampling, ("exact", "per-player")) == "per-player"
    if fits(discrete, bool):
        discrete = ["W", "V"] if discrete else []
    discrete = listed("discrete_noise", discrete, 'true, false or a list such as ["V"]')
    discrete = [choice("discrete_noise", name, ("W", "V")) for name in discrete]
    if not timing.continuous:
        if per_player:
            raise BadValue("sampling", "only a continuous plant is sampled. Is this one?")
        return stated, Sampled(actual, shaped(layout, {"A": 1})["A"])
    assert timing.sample_time
    states = layout.states if per_player else None
    if layout.is_large:
        return sample_large(stated, actual, timing.sample_time, discrete, states)
    plant = sample(actual, timing.sample_time, discrete)
    if actual is stated and not per_player:
        return plant.model, plant
    return sample(stated, timing.sample_time, discrete, states).model, plant


def _same(one: Model, other: Model) -> bool:
    return not any(entries(getattr(other, name) != M).any() for name, M in vars(one).items())


def _horizon(given: Any) -> Horizon:
    if fits(given, str | float) and (given == inf or str(given).strip().lower() == "inf"):
        return "inf"
    return whole("horizon", given, 1, MAX_STEPS, ', or "inf"')


def _loads(given: Any, layout: Layout, hold: Array) -> tuple[Load, ...]:
    loads = []
    for index, item in enumerate(listed("loads", given, "a list of tables"), 1):
        key = f"loads[{index}]"
        table = check_table(
            vars(item) if isinstance(item, Load) else item,
            dict.fromkeys(("value", "player", "start", "stop"), object),
            required=["value"],
            key=key,
        )
        effect = hold
        if "player" in table:
            with within(f"{key}.player"):
                who = player_number(table["player"], layout.names, len(layout.states))
            effect = hold[:, shares(layout.states)[who - 1]]
        value = vector(f"{key}.value", table["value"], effect.shape[1])
        if not isinstance(item, Load):  # A Load is discrete.
            value = effect @ value
        start, stop = whole(f"{key}.start", table.get("start", 0), 0, MAX_STEPS), None
        if "stop" in table:
            stop = whole(f"{key}.stop", table["stop"], start + 1, MAX_STEPS)
        loads.append(Load(value, start, stop))
    return tuple(loads)


def _policies(given: Any, layout: Layout) -> dict[int, UserCode]:
    if not isinstance(given, Mapping):
        raise mismatch("policies", "a mapping from players to classes", shown(given))
    policies = {}
    for player, code in given.items():
        with within("policies"):
            number = player_number(player, layout.names, len(layout.states))
        if number in policies:
            raise BadValue("policies", f"player {number} has two policies.")
        policies[number] = _code("policies", code)
    return policies


def _code(key: str, given: Any) -> UserCode:
    if not isinstance(given, str | type | UserCode):
        remedy = "To give it arguments, use UserCode.of(TheClass, name=value)."
        raise mismatch(key, 'a class or "file.py:Class"', shown(given), remedy)
    with within(key):
        return UserCode.of(given)
