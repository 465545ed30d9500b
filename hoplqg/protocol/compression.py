"""A log as a Zstandard stream, which can be read up to its last flush even if it was never closed.

Where frames can be lost, each record comes ten times or more. The stream keeps it only once.
"""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from ..errors import InputError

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
