"""Bring the logs of a run across hosts into the plant's recording."""

import shutil
from collections import defaultdict
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from hoplqg import store
from hoplqg.errors import InputError
from hoplqg.protocol import journal

from ..recordings.lives import Life, missing_logs
from ..recordings.recording import Run, as_run


def gather(run: Run | str | PathLike[str], logs: Iterable[str | PathLike[str]]) -> list[int]:
    """Copy players' logs, given as files or folders, into the plant's recording.

    Return the players whose logs still do not cover the run. Logs of other runs are left alone.
    The result is the same in whatever order, and however often, the logs are given.
    """
    run = as_run(run)
    found: dict[int, list[Path]] = defaultdict(list)
    for place in map(Path, logs):
        paths = [place] if place.is_file() else sorted(place.rglob("player-*.log"))
        ours = [(path, header) for path in paths if (header := journal.header(path))]
        ours = [(path, header) for path, header in ours if header["run"] == run.plan.run.hex()]
        if not ours:
            raise InputError(
                f"{place} holds no log of the run in {run.folder}. "
                "Give the folders that `hoplqg player` wrote for this run."
            )
        for path, header in ours:
            found[header["player"]].append(path)
    for player, paths in found.items():
        for path in paths:
            _add(run.folder, player, path)
        _put_in_order(run.folder, player)
    return list(missing_logs(run))


def _add(folder: Path, player: int, path: Path) -> None:
    """Of two copies of one log, made while it was still growing, the longer is kept."""
    copies = [old for old in journal.logs_of(folder, player) if _begin_alike(old, path)]
    if not any(old.stat().st_size >= path.stat().st_size for old in copies):
        target = copies[0] if copies else journal.next_log(folder, player)
        with path.open("rb") as log, store.replacing(target) as copy:
            shutil.copyfileobj(log, copy)


def _begin_alike(one: Path, other: Path) -> bool:
    pairs = zip(journal.entries(one), journal.entries(other), strict=False)
    return all(ours == theirs for ours, theirs in pairs)


def _put_in_order(folder: Path, player: int) -> None:
    """Number the logs by their steps. Each has a valid name throughout, so none can be lost."""
    logs = journal.logs_of(folder, player)
    ordered = [life.path for life in sorted(map(Life.of, logs))]
    if ordered != [journal.log_path(folder, player, n + 1) for n in range(len(logs))]:
        moved = [path.rename(journal.next_log(folder, player)) for path in ordered]
        for n, path in enumerate(moved):
            path.rename(journal.log_path(folder, player, n + 1))
