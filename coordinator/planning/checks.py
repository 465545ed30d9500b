"""Whether the policies and the gains that a user brings suit a run."""

from typing import Any

from hoplqg.errors import InputError
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem

from .settings import MAX_PROCESSES


def require_usable_policies(problem: Problem) -> None:
    for player in problem.policies:
        if not problem.inputs[player - 1]:
            raise InputError(f"There is a policy for {problem.label(player)}, who has no input.")
    # A policy may read any record within the radius, and with none every player hears all.
    if problem.policies and problem.design.radius is None and problem.players > MAX_PROCESSES:
        raise InputError(
            f"With a policy, each of these {problem.players:,} players would relay the records of "
            "all. Say how many links away a player listens, with --radius."
        )


def require_fitting(
    controller: Controller, problem: Problem, steps: int, asked: dict[str, Any]
) -> None:
    controller.require_made_for(problem)
    made_with = controller.choices() | {"pattern": controller.pattern}
    for name, value in asked.items():
        if value not in (None, made_with.get(name)):
            raise InputError(
                f"These gains are for the {name} {made_with.get(name)!r}, not {value!r}. "
                f"Drop the {name}, or make gains for it."
            )
    if controller.horizon != "inf" and steps > controller.horizon:
        raise InputError(
            f"These gains end after {controller.horizon} steps, so they cannot run {steps}. "
            "Run fewer, or make gains for a longer or infinite horizon."
        )
