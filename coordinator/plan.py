"""A run before it starts: problem, gains and settings, and each member's share of them."""

import secrets
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hoplqg import faults as f
from hoplqg.agents.law import Gains
from hoplqg.agents.player import PlayerSpec
from hoplqg.arrays import shares
from hoplqg.controller import Controller
from hoplqg.errors import InputError
from hoplqg.plant.plant import PlantSpec
from hoplqg.problem import Problem, require_problem
from hoplqg.protocol.wire import PLANT
from hoplqg.usercode import UserCode

from .settings import DEFAULT_STEPS, MAX_WINDOW, Settings
from .wiring import Wiring

# A record survives this many lost frames in a row.
_RESENDS = 10
# A state this many times its usual size has diverged.
_DIVERGED = 1e9


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    controller: Controller
    settings: Settings
    run: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    """Tells this run's frames and logs from any other's."""

    @classmethod
    def make(
        cls,
        problem: Problem,
        controller: Controller | None,
        pattern: str | None,
        steps: int | None,
        seed: int | None,
        **settings: Any,
    ) -> "Plan":
        """Check the choices against each other, and synthesize the gains if none are given."""
        require_problem(problem)
        if not isinstance(controller, Controller | None):
            raise InputError(f"Expected gains from synthesize or load_gains; found {controller!r}.")
        horizon = controller.horizon if controller else problem.horizon
        if steps is None:
            steps = DEFAULT_STEPS if horizon == "inf" else horizon
        # A seed that nobody chose is too long for a player to guess.
        chosen = Settings(steps, secrets.randbits(52) if seed is None else seed, **settings)
        for code in user_code(problem):
            code.require_allowed()
        for player in problem.policies:
            if not problem.inputs[player - 1]:
                raise InputError(
                    f"There is a policy for {problem.label(player)}, who has no input."
                )
        if controller is None:
            from hoplqg.synthesis.design import synthesize

            horizon = horizon if horizon == "inf" else chosen.steps
            controller = synthesize(problem, pattern=pattern or "network", horizon=horizon)
        controller.require_made_for(problem)
        if pattern not in (None, controller.pattern):
            raise InputError(
                f"These gains are for the pattern {controller.pattern!r}, not {pattern!r}. "
                "Drop the pattern, or make gains for it."
            )
        if horizon != "inf" and steps > horizon:
            raise InputError(
                f"These gains end after {horizon} steps, so they cannot run {steps}. "
                "Run fewer, or make gains for a longer or infinite horizon."
            )
        return cls(problem.with_horizon(horizon), controller, chosen)

    def __post_init__(self) -> None:
        links = self.links
        for fault in self.settings.faults:
            if isinstance(fault, f.LinkFault) and fault.link not in (None, *links):
                raise InputError(
                    f"The pattern {self.controller.pattern!r} does not have the link of the fault "
                    f"({fault}). Its links are {', '.join(str(list(x)) for x in links[:20])}."
                )
            if isinstance(fault, f.PlayerFault) and fault.player is not None:
                self.problem.number(fault.player)

    @classmethod
    def restore(cls, stored: dict[str, Any], *, allow_code: bool) -> "Plan":
        return cls(
            Problem.restore(stored["problem"], allow_code=allow_code),
            Controller.restore(stored["controller"]),
            Settings.restore(stored["settings"]),
            stored["run"],
        )

    def having(self, **settings: Any) -> "Plan":
        return replace(self, settings=replace(self.settings, **settings))

    @property
    def links(self) -> list[tuple[int, int]]:
        return [(link.source, link.target) for link in self.controller.network.links]

    @property
    def labels(self) -> list[str]:
        """What to call each member, by number."""
        return ["the plant", *map(self.problem.label, range(1, self.problem.players + 1))]

    @property
    def taps(self) -> int:
        """D: the age at which a record is common knowledge."""
        return int(self.controller.G.shape[1])

    @property
    def lossy(self) -> bool:
        """Whether a record may miss the step at which it is due."""
        kinds = f.LinkFault, f.Stall, f.Crash
        return bool(self.settings.rate) or any(isinstance(x, kinds) for x in self.settings.faults)

    @cached_property
    def extra_delay(self) -> int:
        """The most steps that faults can add to one frame."""
        return sum(
            max(0, *fault.delays) if isinstance(fault, f.Trace) else fault.steps
            for fault in self.settings.faults
            if isinstance(fault, f.Delay | f.Jitter | f.Trace)
        )

    @cached_property
    def window(self) -> int:
        """For how many steps a record is sent again and waited for."""
        return self.settings.window or (self.safe_window if self.lossy else 1)

    @property
    def safe_window(self) -> int:
        hops = min(self.problem.players - 1, max(1, int(self.controller.network.hop.max())))
        return min(_RESENDS + self.extra_delay * hops, MAX_WINDOW)

    @cached_property
    def wiring(self) -> Wiring:
        problem, extra = self.problem, self.extra_delay if self.settings.faults else None
        size = sum(problem.states) + self.taps * sum(problem.inputs)
        return Wiring(self.run, problem, self.controller.network, self.window, size, extra)

    def gains(self, player: int) -> Gains:
        c, problem = self.controller, self.problem
        own = shares(problem.inputs)[player - 1]
        arrays = problem.A, problem.B, problem.C, c.L, c.K, c.Y, c.M, c.G[:, :, own]
        A, B, C, L, K, Y, M, G = map(np.ascontiguousarray, arrays)
        return Gains(A, B, C, L, K, Y, M, G, own.start)

    def player_spec(self, player: int) -> PlayerSpec:
        problem, network = self.problem, self.controller.network
        # Where nothing is lost only rounding parts the copies, so checkpoints can be rare. Each
        # player passes one on just as the leader's reaches it.
        period = 4 * self.taps if self.window == 1 else 1 if self.settings.faults else 4
        return PlayerSpec(
            number=player,
            label=problem.label(player),
            names=list(problem.names),
            inputs=list(problem.inputs),
            outputs=list(problem.outputs),
            output_ages=network.lag[player - 1].tolist(),
            input_ages=np.maximum(network.hop[player - 1], 1).tolist(),
            sample_time=problem.sample_time,
            steps=self.settings.steps,
            window=self.window,
            checkpoint_period=period,
            checkpoint_phase=int(network.hop[player - 1, 0]) % period,
            gains=self.gains(player),
            incoming=self.wiring.incoming(player),
            outgoing=self.wiring.outgoing(player),
            policy=problem.policies.get(player),
        )

    def plant_spec(self) -> PlantSpec:
        settings = self.settings
        return PlantSpec(
            problem=self.problem,
            seed=settings.seed,
            steps=settings.steps,
            noise=settings.noise,
            faults=list(settings.faults),
            fallback=settings.fallback,
            limit=_DIVERGED * self._usual_size(),
            links=self.links,
            incoming=self.wiring.incoming(PLANT),
            outgoing=self.wiring.outgoing(PLANT),
        )

    def _usual_size(self) -> float:
        """Return a generous scale of x and u: what the cost implies, or what disturbs them."""
        problem, plant = self.problem, self.problem.plant
        weights = np.concatenate([np.diag(problem.Qxx), np.diag(problem.Quu)])
        weight = weights[weights > 0].min(initial=np.inf)
        squares = [self.controller.cost_per_step / weight, *map(np.trace, (plant.W, problem.P0))]
        pushes = [load.value for load in problem.loads] + [problem.x0] * (problem.x0 is not None)
        pushes += [getattr(fault, "value", 0) for fault in self.settings.faults]
        squares += [np.vdot(push, push) for push in map(np.asarray, pushes)]
        return min(float(np.sqrt(max(*squares, np.trace(plant.V)))), 1e130) or 1.0


def user_code(problem: Problem) -> list[UserCode]:
    """Return every class of the user's that a run of this problem would load."""
    return [code for code in (problem.plant_class, *problem.policies.values()) if code]
