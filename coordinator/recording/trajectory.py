"""What the plant recorded: how the run ended, and its signals, which can be written as CSV.

They are read in pieces, so that a run of any length fits in memory.
"""

import csv
import io
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from struct import unpack

import numpy as np
from numpy.lib import format as npy

from hoplqg.arrays import Array, Ints
from hoplqg.errors import InputError
from hoplqg.plant.row import row_fields
from hoplqg.problem import Problem
from hoplqg.problem.signals import KINDS, Signal
from hoplqg.problem.storage import FORMAT_VERSION, checked_archive, replacing, require_writable

PLANT_LOG = "plant.log"
"""The plant's rows, as it streams them. :meth:`Trajectory.pack` turns them into the archive."""
ARCHIVE = "trajectory.npz"

_PIECE_NUMBERS = 1 << 21
_CSV_NUMBER = "{:.12g}"
_ROLES = {"x": "state", "u": "input", "y": "measured"}


@dataclass(frozen=True)
class Outcome:
    status: str
    """``done``, ``diverged``, ``failed``, ``interrupted``, or ``unfinished`` if never closed."""
    cause: str | None = None
    started: float | None = None
    """The plant's wall clock at step 0, in seconds since 1970."""
    seconds: float | None = None
    """From the first step to the last."""
    dropped: dict[str, int] = field(default_factory=dict)
    """The frames that the plant dropped, by reason."""
    not_enforced: tuple[str, ...] = ()

    @property
    def ended(self) -> bool:
        """Whether the plant itself brought the run to an end."""
        return self.status in ("done", "diverged")

    @classmethod
    def of_plant(
        cls,
        divergence: str | None,
        started: float,
        seconds: float,
        dropped: Mapping[str, int],
        not_enforced: Iterable[str],
    ) -> "Outcome":
        """Return the outcome of such a run."""
        status = "diverged" if divergence else "done"
        return cls(status, divergence, started, seconds, dict(dropped), tuple(not_enforced))


class Trajectory:
    """The signals ``x``, ``u``, ``y``, ``r``, ``missed`` and ``timing``; ``x`` has one row more.

    ``r`` are the set points as announced, and the archive has them only if outputs are held.
    Likewise it has ``d``, the measured disturbances, only if there are any.
    """

    def __init__(self, folder: Path, problem: Problem) -> None:
        self._fields = row_fields(problem)
        del self._fields["queued"]
        if not problem.tracking:
            del self._fields["r"]
        if not problem.measured:
            del self._fields["d"]
        self._width = self._fields["timing"].stop
        self._piece = min(1 + _PIECE_NUMBERS // self._width, 16_384)
        self._log, self._archive = folder / PLANT_LOG, folder / ARCHIVE
        self._offsets: dict[str, int | None] = {}
        # A run that ends meanwhile writes its archive before it removes its log: look in reverse.
        self._rows = 0
        with suppress(FileNotFoundError):
            self._rows = self._log.stat().st_size // (8 * self._width)
        if self._archive.exists():
            self._rows = self._index_archive() + 1
        self.steps = max(self._rows - 1, 0)

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        """Return the rows of a signal from ``start`` up to ``stop``."""
        length = self._length(name)
        stop = length if stop is None else min(stop, length)
        count, part = max(stop - start, 0), self._fields[name]
        width = part.stop - part.start
        if count == 0:
            return np.zeros((0, width))
        if not self._offsets and count > self._piece:  # The log has the other signals in between.
            starts = range(start, stop, self._piece)
            return np.vstack([self.read(name, at, min(at + self._piece, stop)) for at in starts])
        if not self._offsets:
            with suppress(FileNotFoundError):
                rows = _read_rows(self._log, 0, self._width, start, count)[:, part]
                # The plant marks a dropout as infinite; users expect NaN.
                return np.where(np.isinf(rows), np.nan, rows) if name == "y" else rows.copy()
            self._index_archive()  # The run has ended since it was opened.
        if (offset := self._offsets[name]) is None:
            with np.load(self._archive) as archive:
                return np.asarray(archive[name][start:stop], float)
        return _read_rows(self._archive, offset, width, start, count)

    def pieces(self, *names: str) -> Iterator[list[Array]]:
        """Yield these signals side by side, a piece of the steps at a time."""
        for start in range(0, self.steps, self._piece):
            yield [self.read(name, start, min(start + self._piece, self.steps)) for name in names]

    def numbered_pieces(self, *names: str) -> Iterator[tuple[Ints, list[Array]]]:
        """Yield the same, each with its steps."""
        for n, signals in enumerate(self.pieces(*names)):
            yield n * self._piece + np.arange(len(signals[0])), signals

    def stretch(
        self, name: str, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Yield what :meth:`read` would return in pieces, each with its first step."""
        stop = self._length(name) if stop is None else stop
        for first in range(start, stop, self._piece):
            yield first, self.read(name, first, min(first + self._piece, stop))

    def pack(self) -> None:
        """Write the archive from the plant's log, which goes only once the archive is whole.

        To read it, make a new ``Trajectory``.
        """
        with replacing(self._archive) as file, zipfile.ZipFile(file, "w") as archive:
            with archive.open("format_version.npy", "w") as member:
                npy.write_array(member, np.array(FORMAT_VERSION))
            for name, part in self._fields.items():
                shape = self._length(name), part.stop - part.start
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                    npy.write_array_header_1_0(member, header)
                    for start in range(0, shape[0], self._piece):
                        member.write(self.read(name, start, start + self._piece).tobytes())
        self._log.unlink(missing_ok=True)

    def _length(self, name: str) -> int:
        return self._rows if name == "x" else self.steps

    def _index_archive(self) -> int:
        """Find where each signal's numbers start, or None if it was saved in another way."""
        with checked_archive(self._archive, "trajectory") as file, zipfile.ZipFile(file) as archive:
            for name, part in self._fields.items():
                info = archive.getinfo(f"{name}.npy")
                with archive.open(info) as member:
                    npy.read_magic(member)
                    shape, by_column, dtype = npy.read_array_header_1_0(member)
                    skip = member.tell()
                if shape[1:] != (part.stop - part.start,):
                    raise ValueError(f"{name} has the shape {shape}")
                file.seek(info.header_offset + 26)  # The lengths of the name and the extras.
                skip += info.header_offset + 30 + sum(unpack("<HH", file.read(4)))
                plain = info.compress_type == zipfile.ZIP_STORED and dtype == "<f8"
                self._offsets[name] = skip if plain and not by_column else None
        return shape[0]


def write_csv(path: Path, problem: Problem, trajectory: Trajectory) -> None:
    """Write a row for each step: the time, x, u, y, the set points and the disturbances."""
    require_csv_place(path)
    held = problem.tracking.outputs.tolist() if problem.tracking else []
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(map(_as_text, _headings(problem, held)))
        for steps, signals in trajectory.numbered_pieces(*KINDS):
            times = [steps * problem.sample_time] if problem.sample_time else []
            given = problem.setpoints_at(steps)[:, held], problem.disturbance_schedule.at(steps)
            rows = np.column_stack([steps, *times, *signals, *given])
            writer.writerows(
                ["" if x != x else _CSV_NUMBER.format(x) for x in row] for row in rows.tolist()
            )


def require_csv_place(path: Path, made_later: Path | None = None) -> None:
    """A slip must not replace a problem or a recording, nor show only after a long run."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"The name of a CSV file must end in .csv; found {path}.")
    if not (made_later and made_later.resolve().is_relative_to(path.parent.resolve())):
        require_writable(path)


def _headings(problem: Problem, held: list[int]) -> list[Signal]:
    signals = [
        (kind, problem.signal(kind, index))
        for kind, word in KINDS.items()
        for index in range(sum(getattr(problem, word)))
    ]
    uses = Counter(["step", "time", *(signal.name for _, signal in signals)])
    return [
        Signal("step"),
        *([Signal("time", problem.time_unit)] if problem.sample_time else []),
        *(
            Signal(f"{name} ({_ROLES[kind]})" if uses[name] > 1 else name, unit)
            for kind, (name, unit) in signals
        ),
        *(
            Signal(f"{name} (set point)", unit)
            for name, unit in (problem.signal("y", i) for i in held)
        ),
        *(
            Signal(f"{name} (disturbance)", unit)
            for name, unit in (Signal.parse(each.name) for each in problem.disturbances)
        ),
    ]


def _as_text(heading: Signal) -> str:
    """A spreadsheet would take some first letters for the start of a formula."""
    return f"'{heading}" if heading.name[0] in "=+-@" else str(heading)


def _read_rows(path: Path, offset: int, width: int, start: int, count: int) -> Array:
    numbers = np.fromfile(path, np.float64, count * width, offset=offset + 8 * width * start)
    return numbers.reshape(count, width)
