"""Plain data and arrays as MessagePack, for what one process hands another."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import IO, Any

import msgpack
import numpy as np

from .. import sparse
from ..problem.stored import as_data


def pack(data: Any) -> bytes:
    """Write nested data. A dataclass goes in its stored form."""
    packed: bytes = msgpack.packb(data, default=_plain)
    return packed


def unpack(data: bytes) -> Any:
    """Return the plain data and arrays that :func:`pack` wrote."""
    return msgpack.unpackb(data, object_hook=_array, strict_map_key=False)


def messages(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield each thing that is packed into an unbuffered pipe, as soon as it has come."""
    yield from msgpack.Unpacker(pipe, object_hook=_array, strict_map_key=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"$dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    if sparse.is_sparse(value):
        return sparse.stored(value)
    if is_dataclass(value):
        return as_data(value)
    raise TypeError(f"cannot send {value!r} to another process")


def _array(item: dict[str, Any]) -> Any:
    if "$sparse" in item:
        return sparse.restore(item)
    if "$dtype" not in item:
        return item
    return np.frombuffer(item["data"], item["$dtype"]).reshape(item["shape"]).copy()
