"""A player's log: every frame that it received, as it left the socket."""

import json
from collections.abc import Iterator
from pathlib import Path
from struct import Struct
from typing import IO, Any

from ..errors import InputError
from ..store import FORMAT_VERSION, require_format
from .compression import reading

# Entries that are not frames have these in place of a sender.
DEADLINE = -1
"""The player stopped waiting for its neighbours."""
NOTE = -2
"""A JSON object: the header first, and the counts of dropped frames last."""

_ENTRY = Struct("<qiI")  # the player's step, the sender, the length
_LONGEST = 1 << 30


class Journal:
    """Writes one life of one player. The file's buffer batches the writes."""

    def __init__(self, file: IO[bytes], run: bytes, player: int) -> None:
        self._write = file.write
        header = {"kind": "log", "format_version": FORMAT_VERSION}
        self.note(-1, header | {"run": run.hex(), "player": player})
        file.flush()

    def add(self, step: int, source: int, data: bytes) -> None:
        self._write(_ENTRY.pack(step, source, len(data)) + data)

    def note(self, step: int, note: dict[str, Any]) -> None:
        self.add(step, NOTE, json.dumps(note).encode())


def entries(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """Yield (step, sender, bytes). An entry cut short by a kill or a full disk is left out."""
    with reading(path) as file:
        while len(head := file.read(_ENTRY.size)) == _ENTRY.size:
            step, source, length = _ENTRY.unpack(head)
            if length > _LONGEST or len(data := file.read(length)) < length:
                return
            yield step, source, data


def header(path: Path) -> dict[str, Any] | None:
    """Return a log's run and player; None if its player was killed before it wrote anything."""
    if path.stat().st_size == 0:
        return None
    try:
        found: dict[str, Any] = json.loads(next(entries(path))[2])
    except (StopIteration, ValueError):
        raise InputError(f"{path} is damaged, or is not a hoplqg log file.") from None
    require_format(path, found, "log")
    return found


def logs_of(folder: Path, player: int) -> list[Path]:
    """Return a player's logs, one for each life, in order."""
    return sorted(folder.glob(f"player-{player}-*.log"), key=lambda path: (len(path.name), path))


def log_path(folder: Path, player: int, life: int) -> Path:
    return folder / f"player-{player}-{life}.log"


def next_log(folder: Path, player: int) -> Path:
    numbers = [path.stem.rpartition("-")[2] for path in logs_of(folder, player)]
    return log_path(folder, player, 1 + max(map(int, filter(str.isdecimal, numbers)), default=0))
