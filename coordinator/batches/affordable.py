"""Refuse on sight a run of so many players that it would exhaust the machine."""

from hoplqg.errors import InputError, warn
from hoplqg.synthesis.budget import free_memory

from ..planning.plan import Plan
from ..planning.settings import MAX_PROCESSES

_MAX_ONE_BY_ONE = 10_000
_SECONDS_A_PLAYER_STEP = 2e-4


def require_affordable(plan: Plan) -> None:
    """Check a plan that is to be stepped in memory, with no frames."""
    if plan.problem.players <= MAX_PROCESSES:
        return
    if plan.lossy:
        _require_room_for_window(plan)
    if plan.joint_share is None:
        _require_time_for_each_player(plan)


def _require_room_for_window(plan: Plan) -> None:
    """Each link repeats a window of records, in packets that faults may hold back."""
    problem, network, window = plan.problem, plan.network, plan.window
    signals = len(problem.origins) / problem.players
    heard = sum(len(network.heard[link.source - 1]) for link in network.links)
    if (needed := heard * signals * window * (32 + plan.extra_delay)) > (free := free_memory()):
        raise InputError(
            f"Sending each record again for {window} steps needs up to {needed / 1e9:.1f} GB on "
            f"this network, and {free / 1e9:.1f} GB is free. Give a shorter --window."
        )


def _require_time_for_each_player(plan: Plan) -> None:
    players, reason = plan.problem.players, plan.kept_apart_by or "their law"
    cause = f"Because of {reason}, the {players:,} players must be stepped one by one"
    if players > _MAX_ONE_BY_ONE:
        raise InputError(
            f"{cause}, which stops at {_MAX_ONE_BY_ONE:,}. Leave that out, or try it on a part of "
            "the network."
        )
    if (minutes := players * plan.settings.steps * _SECONDS_A_PLAYER_STEP / 60) >= 2:
        warn(f"{cause}. A run may take {minutes:,.0f} minutes; fewer --steps take less.")
