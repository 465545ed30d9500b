"""A player's log: every frame that it received, as it left the socket.

It is a Zstandard stream, which can be read up to its last flush even if it was never closed. Where
frames can be lost, each record comes ten times or more, and the stream keeps it only once.
"""

import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from struct import Struct
from typing import IO, Any, cast

from ..errors import InputError
from ..problem.storage import FORMAT_VERSION, require_format

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MAGIC = b"\x28\xb5\x2f\xfd"
# Such a block takes some 20 microseconds to compress, which no deadline notices.
_BLOCK = 1 << 14
_OPTIONS: dict[int, int] = {
    zstd.CompressionParameter.compression_level: -1,  # New numbers are noise, so skip their coding.
    zstd.CompressionParameter.window_log: 17,
    zstd.CompressionParameter.checksum_flag: 1,
}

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


def compressing(append: Callable[[bytes], object], buffered: bool = True) -> IO[bytes]:
    """Return a file that hands ``append`` a block at each flush, or else at each write."""
    blocks = _Blocks(append)
    return cast(IO[bytes], io.BufferedWriter(blocks, _BLOCK) if buffered else blocks)


class _Blocks(io.RawIOBase):
    closed = False  # The buffer reads this at every write, and the inherited property is slow.

    def __init__(self, append: Callable[[bytes], object]) -> None:
        self._append, self._compressor = append, zstd.ZstdCompressor(options=_OPTIONS)
        self._intact = True

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._add(self._compressor.compress(data, zstd.ZstdCompressor.FLUSH_BLOCK))
        return len(data)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._add(self._compressor.flush())

    def _add(self, block: bytes) -> None:
        """Nothing may follow a block that a full disk has cut short."""
        if self._intact:
            self._intact = False
            self._append(block)
            self._intact = True


@contextmanager
def reading(path: Path) -> Iterator[IO[bytes]]:
    """Open a log, compressed or plain. Where it was cut short, the ``with`` block ends quietly."""
    with path.open("rb") as file:
        if not file.peek().startswith(_MAGIC):
            yield file
            return
        try:
            with zstd.ZstdFile(file) as stream, suppress(EOFError):
                yield cast(IO[bytes], stream)
        except zstd.ZstdError:
            raise InputError(f"{path} is damaged. Restore it from a copy.") from None
