"""Stored files: nested plain data and arrays in one versioned .npz, written atomically."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import sparse
from ..errors import InputError

FORMAT_VERSION = 3
"""Of the files that this release writes. It reads all earlier ones too."""


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """Write beside ``path`` and rename at the end, so that a full disk spares the old file."""
    with _beside(path) as partial:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
        partial.replace(path)


def require_writable(path: Path) -> None:
    """Refuse a place that ``replacing`` would, before the work that is to be saved there."""
    with _beside(path) as partial:
        if path.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        partial.touch()


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        yield partial
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def cannot_write(path: Path, error: OSError) -> InputError:
    remedy = "Choose another place."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Make room or choose another place."
    elif error.errno == errno.ENOENT:
        remedy = f"Create the folder {path.parent}, or choose another place."
    elif isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113
        # Windows replaces no file that is open, as a table is while a spreadsheet shows it.
        remedy = "Close it in other programs, or choose another place."
    return InputError(f"Cannot write {path}: {error.strerror}. {remedy}")


@contextmanager
def checked_archive(path: Path, kind: str) -> Iterator[IO[bytes]]:
    """Open a zip archive whose every member has the right checksum."""
    from zipfile import BadZipFile, ZipFile

    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with file:
            with ZipFile(file) as archive:
                if archive.testzip() is not None:
                    raise BadZipFile
            file.seek(0)
            yield file
    except MemoryError:
        raise
    except Exception:  # One wrong bit can make zipfile or numpy raise almost anything.
        raise InputError(
            f"{path} is damaged, or is not a hoplqg {kind} file. Restore it from a copy."
        ) from None


@contextmanager
def restoring(path: Path) -> Iterator[None]:
    """Blame the file when what was read from it lacks a part, or has one of the wrong type."""
    try:
        yield
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!s:.100}). Restore it from a copy.") from None


def require_format(path: Path, header: Any, kind: str) -> None:
    """Refuse a file of another kind, or one from a later release."""
    if not isinstance(header, dict) or header.get("kind") != kind:
        raise InputError(f"{path} is not a hoplqg {kind} file.")
    if header.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {header.get('format_version')}, and this hoplqg reads "
            f"up to version {FORMAT_VERSION}. Upgrade hoplqg."
        )


def save(path: Path, kind: str, data: dict[str, Any], mode: int = 0o666) -> None:
    """Write ``data``. Each array is a member of the archive; the rest is JSON in ``header``."""
    arrays: dict[str, Any] = {}

    def plain(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = value
            return {"$array": name}
        if sparse.is_sparse(value):
            value = sparse.stored(value)
        if isinstance(value, dict):
            return {key: plain(item, f"{name}.{key}".lstrip(".")) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, f"{name}.{index}") for index, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    header = {"kind": kind, "format_version": FORMAT_VERSION, "data": plain(data, "")}
    with replacing(path, mode) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load(path: Path, kind: str) -> dict[str, Any]:
    """Read what :func:`save` wrote."""
    with checked_archive(path, kind) as file, np.load(file, allow_pickle=False) as archive:

        def restored(item: dict[str, Any]) -> Any:
            if "$array" in item:
                return archive[item["$array"]]
            return sparse.restore(item) if "$sparse" in item else item

        header = json.loads(archive["header"].tobytes(), object_hook=restored)
    require_format(path, header, kind)
    data: dict[str, Any] = header["data"]
    return data


def write_json(path: Path, kind: str, data: dict[str, Any]) -> None:
    """Write a versioned JSON file."""
    header = {"kind": kind, "format_version": FORMAT_VERSION}
    with replacing(path) as file:
        file.write(json.dumps(header | data, indent=2, allow_nan=False).encode() + b"\n")


def read_json(path: Path, kind: str) -> dict[str, Any]:
    """Read what :func:`write_json` wrote."""
    try:
        data: dict[str, Any] = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{path} is damaged: it is not JSON.") from None
    require_format(path, data, kind)
    return {key: value for key, value in data.items() if key not in ("kind", "format_version")}


def digest(text: str, matrices: Iterable[Any]) -> str:
    """Return a hash by which a stored file knows what it was made for."""
    hashed = sha256(text.encode())
    for M in matrices:
        if sparse.is_sparse(M):
            M = sparse.sparse(M)
            hashed.update(np.concatenate([M.indptr, M.indices], dtype="<i8").tobytes())
            M = M.data
        # 32 bits of each number: a model sampled on another machine differs in the last few.
        rounded, nonzero = np.zeros(M.shape), M != 0
        mantissa, exponent = np.frexp(M[nonzero])
        rounded[nonzero] = np.ldexp(np.round(mantissa * 2**32), exponent - 32)
        hashed.update(rounded.data)
    return hashed.hexdigest()
