"""Runs that are refused on sight, because they would exhaust the machine."""

from hoplqg.errors import InputError, warn
from hoplqg.network import Network
from hoplqg.problem import Problem
from hoplqg.synthesis.budget import free_memory

MAX_PROCESSES = 500
"""The most players that get a process each on one machine, or exchange frames in its memory."""

FEW_PLAYERS = 30
"""Up to this many, a sweep is quick enough with the players' own code."""

_MAX_ONE_BY_ONE = 10_000
_SECONDS_A_PLAYER_STEP = 2e-4
_BYTES_A_PROCESS = 1e7


def require_room_for_processes(players: int) -> None:
    remedy = "Add --backend memory to step them all in one process, or deploy them across hosts."
    if players > MAX_PROCESSES:
        raise InputError(
            f"This run has {players:,} players, and one machine gives a process each to at most "
            f"{MAX_PROCESSES}. {remedy}"
        )
    if (needed := players * _BYTES_A_PROCESS) > (free := free_memory()):
        raise InputError(
            f"A process for each of {players:,} players needs about {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB is free. {remedy}"
        )


def require_bounded_hearing(problem: Problem) -> None:
    """A policy may read any record within the radius, and with none every player hears all."""
    if problem.policies and problem.design.radius is None and problem.players > MAX_PROCESSES:
        raise InputError(
            f"With a policy, each of these {problem.players:,} players would relay the records of "
            "all. Say how many links away a player listens, with --radius."
        )


def require_room_for_window(problem: Problem, network: Network, window: int, held: int) -> None:
    """Each link repeats a window of records, in packets that faults hold up to ``held`` steps."""
    signals = len(problem.origins) / problem.players
    heard = sum(len(network.heard[link.source - 1]) for link in network.links)
    if (needed := heard * signals * window * (32 + held)) > (free := free_memory()):
        raise InputError(
            f"Sending each record again for {window} steps needs up to {needed / 1e9:.1f} GB on "
            f"this network, and {free / 1e9:.1f} GB is free. Give a shorter --window."
        )


def require_affordable_one_by_one(players: int, steps: int, reason: str) -> None:
    """Refuse, or warn of, many players that cannot be stepped together for this reason."""
    cause = f"Because of {reason}, the {players:,} players must be stepped one by one"
    if players > _MAX_ONE_BY_ONE:
        raise InputError(
            f"{cause}, which stops at {_MAX_ONE_BY_ONE:,}. Leave that out, or try it on a part of "
            "the network."
        )
    if (minutes := players * steps * _SECONDS_A_PLAYER_STEP / 60) >= 2:
        warn(f"{cause}. A run may take {minutes:,.0f} minutes; fewer --steps take less.")
