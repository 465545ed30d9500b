"""Check what a user gives, and make a problem of it. Problem files come through here too."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import Any

from ..arrays import Array
from ..problem import Horizon, Problem
from ..problem.checks import BadValue, fits, listed, mismatch, shown, whole, within
from ..problem.model import Load, Variant
from ..problem.network import player_number
from ..problem.signals import SetPoint
from ..problem.sizes import MAX_STEPS
from ..problem.usercode import UserCode
from ..reading.matrices import state_vector
from .changes import loads_of, setpoints_of
from .disturbances import columns_of, disturbance_tables, disturbances_of, effects_on
from .fmu import fmu_plant, split_fmu
from .layout import Layout, advise_on_links, checked_name, connect, coupled_links
from .linear_model import read_plant, read_true_plant, weights_of
from .sampling import Discrete, StatedPlant, aliasing, discretize
from .signals import safe_ranges_of, string_of
from .systems import from_transfer, is_transfer, with_labels
from .timing import Timing
from .tracking import limits_of, operating_point_of, tracking_of, with_steady_start
from .variants import read_variants, variant_key, variant_tables


def build_problem(
    A: Any = None,
    B: Any = None,
    C: Any = None,
    *,
    D: Any = None,
    transfer: Any = None,
    input_delay: Any = None,
    output_delay: Any = None,
    W: Any = None,
    V: Any = None,
    Wuu: Any = None,
    P0: Any = None,
    Qxx: Any = None,
    Qyy: Any = None,
    Qxu: Any = None,
    Quu: Any = None,
    Qdu: Any = None,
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
    time_unit: str = "s",
    continuous: bool | None = None,
    sampling: str = "exact",
    discrete_noise: bool | Iterable[str] = False,
    signals: Mapping[str, Iterable[str]] | None = None,
    operating_point: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    safe: Mapping[str, Any] | None = None,
    tracking: Any = None,
    setpoints: Iterable[SetPoint | Mapping[str, Any]] = (),
    true_plant: Any = None,
    x0: Any = None,
    u0: Any = None,
    loads: Iterable[Load | Mapping[str, Any]] = (),
    plant_class: str | type | UserCode | None = None,
    policies: Mapping[Any, str | type | UserCode] | None = None,
    variants: Iterable[Any] = (),
    disturbances: Iterable[Mapping[str, Any]] = (),
    uncertainty: Mapping[str, float] | None = None,
) -> Problem:
    """Return the problem of minimizing E Σ (xᵀQxx x + 2 xᵀQxu u + uᵀQuu u) + x(N)ᵀQ0 x(N) for

        x(k+1) = A x(k) + B u(k) + w(k),    y(k) = C x(k) + v(k).

    A matrix is an array, dense or sparse; a list of rows; a number, for that multiple of the
    identity; a flat list, for a diagonal; ``{"diag": blocks}``; or text such as "[1 0; 0 1]".

    Parameters
    ----------
    A, B, C
        The model; C is the identity if absent. A state-space object of python-control or
        scipy.signal may stand for all three, and so may a transfer function.
    D
        Zero, if given: y(k) cannot depend on u(k).
    transfer
        The model as a transfer function, or rows of them. An entry may also be 0, or a mapping
        with the coefficients ``num`` and ``den``.
    input_delay, output_delay
        Dead time, in steps, or in time if the plant is continuous. ``input_delay`` may also
        have one for each entry of B, or of ``transfer``.
    W, V, P0
        The covariances of w, v and x(0). P0 is W, as sampled, if absent.
    Qxx, Qxu, Quu, Q0
        The weights of one step, also for a continuous plant. If absent, Qxu = 0 and Q0 = Qxx.
    Qdu
        A weight on the inputs' moves, u(k) - u(k-1).
    Wuu, Qyy
        Noise on the inputs and a weight on the outputs: they add B Wuu Bᵀ to W and Cᵀ Qyy C to Qxx.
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
        The length of a step, and whether the model gives dx/dt. W and V are then intensities.
    time_unit
        "s", "min" or "h": the unit of the sample time, of dx/dt, of dead times and of ramps.
    sampling
        The design model of a continuous plant: "exact", or "per-player", which keeps the graph.
    discrete_noise
        True if a continuous plant's W and V are covariances of one step; or a list of which are.
    signals
        Lists of names for ``states``, ``inputs`` and ``outputs``, such as "level [m]". A run
        measures the gain along the states that ``string`` lists. A list that is absent is taken
        from the labels of a python-control system.
    operating_point
        The ``x``, ``u`` and ``y`` from which the model deviates. Values that are given signal by
        signal may be one number for all, a list, or a mapping by name.
    limits
        Each actuator's ``u_min`` and ``u_max``, and ``du_max``, the most that it moves in a step.
    safe
        ``x_min``, ``x_max``, ``y_min`` and ``y_max``, which runs and sweeps watch. No law
        enforces them.
    tracking
        The ``outputs`` to hold without steady error, or "all"; and if you like, the ``inputs``
        that hold them and the ``drift`` of the unknown load on the inputs.
    setpoints
        Mappings with an ``output``, and the ``value`` at which to hold it from step ``start``.
        With a ``rate`` it ramps there, by that much a unit of time. In place of the value, a
        ``profile`` has one for each step, and so has a ``column`` of a ``file``.
    true_plant
        What a run integrates: a mapping of those matrices and dead times that differ from the
        model, or a system's object. It is continuous if the model is. The mapping may also name
        an ``fmu``, with its ``inputs``, ``outputs``, ``states``, ``parameters`` and ``substeps``.
    x0
        The mean of x(0), which the controller is not told.
    u0
        The inputs under which the plant was steady before step 0. The law goes on from them.
    loads
        Mappings with a ``value``, added to x(k+1) or dx/dt from step ``start`` until ``stop``.
        With a ``player``, the value covers that player's states alone. Ramps and profiles are as
        for set points.
    disturbances
        Inputs that nobody controls, as mappings: a ``name``; the column ``B``, or a ``transfer``
        function for each output; any ``input_delay``; and the ``player`` who measures it, if one
        does. A load that names a ``disturbance`` gives that its value.
    plant_class, policies
        A nonlinear plant, and policies by player, each as ``UserCode.of`` takes it.
    variants
        Other plants that the controller must serve: mappings with a ``name``, and either the
        matrices and dead times that differ from the model or a ``system``'s object.
    uncertainty
        More of them. An ``input_gain`` of 0.2 gives one with all inputs 20% weaker and one with
        them stronger. An ``input_delay`` gives one with that much more dead time on every input.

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
    true_plant, fmu = split_fmu(true_plant)
    given = {"A": A, "B": B, "C": C, "D": D, "transfer": transfer, "true_plant": true_plant}
    given |= {"input_delay": input_delay, "output_delay": output_delay}
    given |= {"W": W, "V": V, "Wuu": Wuu, "P0": P0}
    given |= {"Qxx": Qxx, "Qyy": Qyy, "Qxu": Qxu, "Quu": Quu, "Qdu": Qdu, "Q0": Q0}
    given = {key: value for key, value in given.items() if value is not None}
    tables = variant_tables(variants)
    given |= {variant_key(name): table for name, table in tables.items()}
    # Layouts are tried several times, which an iterator would not survive.
    players: dict[str, Any] = {"names": names, "states": states}
    players |= {"inputs": inputs, "outputs": outputs}
    players |= {key: list(value) for key, value in players.items() if isinstance(value, Iterator)}
    signals = with_labels(signals, A if transfer is None else transfer)
    realized = transfer is not None or is_transfer(A)
    upsets = disturbance_tables(disturbances, realized)
    if realized:
        others = [key for key in ("true_plant", *map(variant_key, tables)) if key in given]
        given, players, timing, columns = from_transfer(
            given, others, upsets, players, signals, timing
        )

    statement = read_plant(given, players, signals, timing)
    layout, stated, timing = statement.layout, statement.stated, statement.timing
    M, named = statement.matrices, statement.signals
    actual = stated if true_plant is None else read_true_plant(given["true_plant"], statement)
    model, plant = discretize(stated, actual, layout, timing, sampling, discrete_noise)
    if links is None and realized:
        links = coupled_links(layout, stated.model)
    if (plant_class is not None or fmu) and actual.input_delay.ndim == 2:
        raise mismatch(
            "input_delay", "one for each input, beside a plant class or an FMU", "a matrix"
        )

    loads = listed("loads", loads, "a list of tables")
    if not realized:
        columns = {"": columns_of(upsets, named["x"], timing)}

    def effects(key: str, own: StatedPlant, true: bool = True) -> tuple[Array, ...]:
        def sample(each: StatedPlant) -> Discrete:
            return discretize(each, each, layout, timing, sampling, discrete_noise)[true]

        return effects_on(own, columns.get(key, columns[""]), timing, sample)

    def variant(name: str, own: StatedPlant) -> Variant:
        with within(variant_key(name)):
            sampled = discretize(own, own, layout, timing, sampling, discrete_noise)[1]
        continuous = own.model if timing.continuous else None
        hold = sampled.hold if timing.continuous or sampled.dead_time else None
        acting = loads_of(loads, problem, hold)
        found = Variant(
            name, sampled.model, sampled.dead_time, acting, continuous, hold, name not in tables
        )
        return replace(found, effects=effects(variant_key(name), own))

    problem = Problem(
        **vars(model.model),
        P0=M["P0"] if "P0" in M else model.model.W.copy(),
        **weights_of(M, layout),
        **vars(layout),
        network=connect(layout, stated.model.A, links, sensor_delay),
        horizon=_horizon(horizon),
        name=checked_name("name", name),
        sample_time=timing.sample_time,
        time_unit=timing.checked_unit(time_unit),
        true_plant=None if plant.same_as(model) else plant.model,
        x0=None if x0 is None else state_vector("x0", x0, sum(layout.states)),
        hold=plant.hold if timing.continuous or plant.dead_time else None,
        plant_class=None if plant_class is None else _code("plant_class", plant_class),
        policies={} if policies is None else _policies(policies, layout),
        signals={kind: entries.texts for kind, entries in named.items() if entries.texts},
        operating_point=operating_point_of(operating_point, named, stated.model.C),
        string=string_of(signals, named["x"]),
        dead_time=model.dead_time,
        true_dead_time=plant.dead_time,
    )
    if timing.continuous and problem.sample_time and sampling == "exact":
        problem = replace(problem, aliasing=aliasing(stated.model, problem.sample_time, time_unit))
    both = effects("", stated, true=False), effects("true_plant", actual)
    problem = replace(
        problem,
        tracking=tracking_of(tracking, named, problem),
        disturbances=disturbances_of(upsets, *both, problem),
    )
    problem = replace(
        problem,
        limits=limits_of(limits, named["u"], problem),
        safe=safe_ranges_of(safe, named, problem.operating_point),
        setpoints=setpoints_of(setpoints, problem),
        loads=loads_of(loads, problem, problem.hold),
    )
    problem = with_steady_start(problem, u0, named["u"], linear=not (fmu or plant_class))
    tables = {name: given[variant_key(name)] for name in tables}
    if plants := read_variants(tables, uncertainty, statement):
        problem = replace(
            problem,
            variants=tuple(variant(*each) for each in plants.items()),
            continuous=stated.model if timing.continuous else None,
        )
    if fmu:
        problem = replace(problem, plant_class=fmu_plant(fmu, problem))
    if links is None:
        advise_on_links(layout, stated.model)
    return problem


def _horizon(given: Any) -> Horizon:
    if fits(given, str | float) and (given == inf or str(given).strip().lower() == "inf"):
        return "inf"
    return whole("horizon", given, 1, MAX_STEPS, ', or "inf"')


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
