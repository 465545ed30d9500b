"""What the tests of inputs share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest

from hoplqg import InputError, Problem, build_problem

# Ways to save the same text. The texts have no character that these encodings lack.
SAVINGS: dict[str, Callable[[str], bytes]] = {
    "utf-8": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
}


def pair(**changes: Any) -> Problem:
    """Two coupled scalar players."""
    usual = {"A": [[0.5, 0.2], [0.1, 0.9]], "B": 1, "W": 1, "V": 1, "Qxx": 1, "Quu": 1}
    return build_problem(**usual | changes)


def written(path: Path, content: str | bytes) -> Path:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@contextmanager
def refused(*parts: str) -> Iterator[None]:
    """Expect an input error whose message holds each of these."""
    with pytest.raises(InputError) as caught:
        yield
    for part in parts:
        assert part in str(caught.value)
