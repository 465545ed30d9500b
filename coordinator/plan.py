"""A run before it starts: problem, gains and settings, and each member's share of them."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hoplqg.agents.spec import Briefing, Library, PlayerSpec
from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws import BEST, NO_LAW
from hoplqg.laws.interface import Controller, Share
from hoplqg.laws.setpoints.tables import Layers
from hoplqg.plant.spec import PlantSpec
from hoplqg.plant.steering import Action
from hoplqg.problem import Design, Problem, require_problem
from hoplqg.problem.network import Network
from hoplqg.problem.sizes import FEW_PLAYERS, MAX_PROCESSES, MAX_STEPS, MAX_WINDOW, RESENDS
from hoplqg.problem.stored import Stored
from hoplqg.problem.usercode import UserCode
from hoplqg.protocol.wire import PLANT
from hoplqg.synthesis.scaling import largest_response

from . import compiling
from .settings import DEFAULT_STEPS, Settings
from .wiring import Hearing, Wiring

# A run has diverged once its state is this many times its usual size.
_TIMES_USUAL = 1e9


@dataclass(frozen=True, eq=False)
class Plan(Stored):
    problem: Problem
    controller: Controller
    settings: Settings
    run: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    """Tells this run's frames and logs from any other's."""

    @classmethod
    def make(
        cls,
        problem: Problem,
        controller: Controller | None = None,
        pattern: str | None = None,
        *,
        one_machine: bool = True,
        **options: Any,
    ) -> "Plan":
        """Check the options of ``Design`` and ``Settings``, and synthesize gains if need be."""
        design = Design.take(options)
        problem, settings = require_problem(problem).with_design(**design), Settings(**options)
        problem = problem.with_variant(settings.variant)
        if not isinstance(controller, Controller | None):
            raise InputError(f"Expected gains from synthesize or load_gains; found {controller!r}.")
        horizon = controller.horizon if controller else problem.horizon
        open_ended = MAX_STEPS if settings.watch else DEFAULT_STEPS
        steps = settings.steps or (open_ended if horizon == "inf" else horizon)
        # A seed that nobody chose is too long for a player to guess.
        seed = secrets.randbits(52) if options.get("seed") is None else settings.seed
        require_allowed_code(problem)
        _require_usable_policies(problem)
        if settings.compiled:
            problem = compiling.compilable(problem, controller)
        if controller is None:
            problem = problem.with_horizon(horizon if horizon == "inf" else steps)
            backend = settings.backend if one_machine else None
            controller = _synthesized(problem, pattern or "network", backend)
        else:
            _require_fitting(controller, problem, steps, design | {"pattern": pattern})
        settings = replace(settings, steps=steps, seed=seed)
        plan = cls(problem.with_horizon(controller.horizon), controller, settings)
        plan.require_built()
        return plan

    def __post_init__(self) -> None:
        for fault in self.settings.faults:
            fault.targets(self.problem, self.links)

    def having(self, **settings: Any) -> "Plan":
        return replace(self, settings=replace(self.settings, **settings))

    def after(self, action: Action, step: int) -> "Plan":
        """Return the plan of a run in which this action took effect at this step."""
        settings = self.settings
        if not 0 <= step < settings.steps:
            return self
        steps = step if action.ends_run else settings.steps
        faults = action.faults_after(settings.faults, step)
        # The channels are laid already, so new faults cannot lengthen the window.
        settings = replace(settings, steps=steps, faults=faults, window=self.window)
        return replace(self, problem=action.problem_after(self.problem, step), settings=settings)

    @cached_property
    def network(self) -> Network:
        """The run's channels. A policy may read any record, so then they travel all the way."""
        if self.problem.policies and self.problem.design.radius is None:
            return replace(self.controller.network, radius=None)
        return self.controller.network

    @property
    def law_cost(self) -> float:
        """The cost a step that the law was designed to have; 0 if there are only policies."""
        return 0.0 if self.controller.law == NO_LAW else self.controller.cost_per_step

    @cached_property
    def hearing(self) -> Hearing:
        return Hearing(self.problem, self.network)

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        return [(link.source, link.target) for link in self.network.links]

    @cached_property
    def labels(self) -> list[str]:
        """What to call each member, by number."""
        return ["the plant", *map(self.problem.label, range(1, self.problem.players + 1))]

    @property
    def lossy(self) -> bool:
        """Whether a record may miss the step at which it is due."""
        settings = self.settings
        return bool(settings.rate) or settings.watch or any(f.lossy for f in settings.faults)

    @property
    def faulty(self) -> bool:
        """Whether the run has faults, or may come to have them."""
        return bool(self.settings.faults) or self.settings.watch

    @cached_property
    def extra_delay(self) -> int:
        """The most steps that faults can add to one frame."""
        return sum(fault.extra_delay for fault in self.settings.faults)

    @cached_property
    def window(self) -> int:
        """For how many steps a record is sent again and waited for."""
        return self.settings.window or (self.safe_window if self.lossy else 1)

    @property
    def safe_window(self) -> int:
        slowest = max(max(delays.values()) for delays in self.network.heard)
        hops = min(self.problem.players - 1, max(1, slowest))
        return min(RESENDS + self.extra_delay * hops, MAX_WINDOW)

    @cached_property
    def wiring(self) -> Wiring:
        steered, memo_size = self.settings.watch, self.controller.memo_size
        # By hand, a link can be slowed by less than the window.
        extra = self.extra_delay + (self.window if steered else 0) if self.faulty else None
        return Wiring(self.run, self.problem, self.hearing, self.window, memo_size, extra, steered)

    @cached_property
    def layers(self) -> Layers:
        return Layers(self.problem, self.controller, self.network)

    @property
    def framed(self) -> bool:
        """Whether the members exchange frames, and the players log them."""
        return self.settings.backend != "memory" or self.problem.players <= MAX_PROCESSES

    @cached_property
    def joint_share(self) -> Share | None:
        """All the players as one, if they are many and that gives the numbers of their own code."""
        if self.problem.players <= FEW_PLAYERS or self.kept_apart_by:
            return None
        return self.layers.joint_share()

    @property
    def kept_apart_by(self) -> str | None:
        """Anything in the run that only the players' own code can do."""
        reasons = {
            "a policy": self.problem.policies,
            "the set points": self.problem.tracking,
            "a measured disturbance": self.problem.measured,
            "the rate limits": self.problem.du_max is not None,
            "--compiled": self.settings.compiled,
            "a window of one step": self.lossy and self.window == 1,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def player_spec(self, player: int) -> PlayerSpec:
        problem, network = self.problem, self.network
        return PlayerSpec(
            number=player,
            label=problem.label(player),
            names=problem.names,
            inputs=problem.inputs,
            outputs=problem.outputs,
            oldest=max(1, max(network.heard[player - 1].values()) + network.sensor_delay),
            sample_time=problem.sample_time,
            steps=self.settings.steps,
            window=self.window,
            gains=self.layers.share(player, self.window, self.faulty),
            incoming=self.wiring.incoming(player),
            outgoing=self.wiring.outgoing(player),
            policy=problem.policies.get(player),
            briefing=Briefing.of(problem, network, player) if player in problem.policies else None,
        )

    def built_spec(self, player: int) -> PlayerSpec:
        """Return that with the player's library, if the run is compiled."""
        return replace(self.player_spec(player), library=self.require_built().get(player))

    def require_built(self) -> dict[int, Library]:
        """Return the libraries. They are made from the gains, and never stored or sent."""
        return self._libraries if self.settings.compiled else {}

    @cached_property
    def _libraries(self) -> dict[int, Library]:
        specs = map(self.player_spec, range(1, self.problem.players + 1))
        return compiling.build(self.problem, self.controller, specs, owner=self)

    def plant_spec(self, wired: bool = True) -> PlantSpec:
        """Players that are stepped together need no channels."""
        settings = self.settings
        return PlantSpec(
            problem=self.problem,
            seed=settings.seed,
            steps=settings.steps,
            noise=settings.noise,
            faults=list(settings.faults),
            fallback=settings.fallback,
            limit=_divergence_limit(self.problem, self.controller, settings.faults),
            links=self.links,
            incoming=self.wiring.incoming(PLANT) if wired else [],
            outgoing=self.wiring.outgoing(PLANT) if wired else [],
            steered=settings.watch,
        )


def user_code(problem: Problem) -> list[UserCode]:
    """Return every class of the user's that a run of this problem would load."""
    return [code for code in (problem.plant_class, *problem.policies.values()) if code]


def require_allowed_code(problem: Problem) -> None:
    for code in user_code(problem):
        code.require_allowed()


def _synthesized(problem: Problem, pattern: str, backend: str | None) -> Controller:
    from hoplqg.design import Designers

    if all(player in problem.policies for player, size in enumerate(problem.inputs, 1) if size):
        return Designers(problem, backend).beside_policies(pattern)
    return Designers(problem, backend).design(pattern)


def _require_usable_policies(problem: Problem) -> None:
    for player in problem.policies:
        if not problem.inputs[player - 1]:
            raise InputError(f"There is a policy for {problem.label(player)}, who has no input.")
    # A policy may read any record within the radius, and with none every player hears all.
    if problem.policies and problem.design.radius is None and problem.players > MAX_PROCESSES:
        raise InputError(
            f"With a policy, each of these {problem.players:,} players would relay the records of "
            "all. Say how many links away a player listens, with --radius."
        )


def _require_fitting(
    controller: Controller, problem: Problem, steps: int, asked: dict[str, Any]
) -> None:
    controller.require_made_for(problem)
    design = vars(controller.design)
    made_with = design | controller.choices() | {"pattern": controller.pattern}
    for name, value in asked.items():
        if value not in (None, made_with.get(name), design.get(name)) and (name, value) != (
            "law",
            BEST,
        ):
            raise InputError(
                f"These gains are for the {name} {made_with.get(name)!r}, not {value!r}. "
                f"Drop the {name}, or make gains for it."
            )
    if controller.horizon != "inf" and steps > controller.horizon:
        raise InputError(
            f"These gains end after {controller.horizon} steps, so they cannot run {steps}. "
            "Run fewer, or make gains for a longer or infinite horizon."
        )


def _divergence_limit(problem: Problem, controller: Controller, faults: Iterable[Fault]) -> float:
    """Return many times the usual size of x and u: what the cost implies, or what disturbs them."""
    plant = problem.plant
    squares = [plant.W.trace(), problem.P0.trace()]
    if controller.law != NO_LAW:
        weights = np.concatenate([problem.Qxx.diagonal(), problem.Quu.diagonal()])
        squares.append(controller.cost_per_step / weights[weights > 0].min(initial=np.inf))
    pushes = [
        *(each.value * max(each.profile, key=abs, default=1) for each in problem.loads),
        *(max(each.profile, key=abs, default=each.value) for each in problem.setpoints),
        *(fault.push for fault in faults),
        *problem.operating_point.values(),
    ]
    pushes += [first for first in (problem.x0, problem.u0) if first is not None]
    squares += [np.vdot(push, push) for push in map(np.asarray, pushes)]
    # In ill-matched units, a state that is neither driven nor weighed may dwarf all these.
    sources = np.sqrt(abs(plant.W.diagonal() + problem.P0.diagonal()))
    response = largest_response(plant.A, sources) / 1e3
    usual = min(max(float(np.sqrt(max(*squares, plant.V.trace()))), response), 1e130) or 1.0
    return _TIMES_USUAL * usual
