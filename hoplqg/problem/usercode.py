"""A user's own class, carried as source text to the process that will run it."""

import linecache
import re
import sys
import tokenize
import traceback
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion

FMU = "<FMU>"
"""The name, which no class can have, of a plant that is an FMU. Its parameters hold the file."""


@dataclass(frozen=True)
class UserCode:
    """A policy or a plant: a class, and the keyword arguments that build it.

    Make one with :meth:`of`, as in ``UserCode.of(Damper, gain=0.3)``. None of the code runs until a
    run starts. Code that a file named is refused then, unless the user has allowed it.
    """

    name: str
    origin: str
    """A file's path, or a module's name if ``source`` is None."""
    source: str | None = field(default=None, repr=False)
    parameters: dict[str, Any] = field(default_factory=dict)
    allowed: bool = True
    loaded: type | None = field(default=None, repr=False, compare=False)
    """The class itself, where the caller gave it. It never leaves this process."""

    @classmethod
    def of(cls, code: "str | type | UserCode", /, **parameters: Any) -> "UserCode":
        """Name a class: ``"file.py:Class"``, ``"module:Class"`` or the class itself."""
        if isinstance(code, UserCode):
            return code
        for key, value in parameters.items():
            if not _is_plain(value):
                raise InputError(
                    f"The parameter {key} goes to another process and into the recording, so it "
                    "must be a number, text, an array, or a list or dict of those; "
                    f"found {value!r:.80}."
                )
        if isinstance(code, type):
            file = getattr(sys.modules.get(code.__module__), "__file__", None)
            source = _read(Path(file)) if file else None
            return cls(code.__qualname__, file or code.__module__, source, parameters, loaded=code)
        origin, _, name = str(code).rpartition(":")
        if not origin or not name.isidentifier():
            raise InputError(f"{code!r} does not name a class. Write it as file.py:ClassName.")
        if not origin.endswith(".py"):
            return cls(name, origin, None, parameters)
        source = _read(Path(origin))
        if not re.search(rf"\b{name}\b|import \*", source):
            classes = re.findall(r"^class (\w+)", source, re.MULTILINE)
            hint = suggestion(name, classes) if classes else "It has no class at all."
            raise InputError(f"There is no class {name} in {origin}. {hint}")
        return cls(name, str(Path(origin).absolute()), source, parameters)

    def __str__(self) -> str:
        return self.origin if self.is_fmu else f"{Path(self.origin).name}:{self.name}"

    @property
    def is_fmu(self) -> bool:
        return self.name == FMU

    def stored(self) -> dict[str, Any]:
        """Return plain data from which ``UserCode(**data)`` rebuilds this."""
        return {key: getattr(self, key) for key in ("name", "origin", "source", "parameters")}

    def require_allowed(self) -> None:
        if not self.allowed:
            kind = "FMU" if self.is_fmu else "Python class"
            raise InputError(
                f"The file names the {kind} {self}, and running it runs that code. "
                "If you trust it, pass --allow-code (allow_code=True in Python)."
            )
        if self.is_fmu and not find_spec("fmpy"):
            raise InputError(f"Running {self} needs FMPy: pip install 'hoplqg[fmu]'.")

    def require_portable(self) -> None:
        """Refuse a class that another process could not load."""
        if "<locals>" in self.name or (self.source is None and self.origin == "__main__"):
            raise InputError(
                f"Another process cannot load the class {self.name}, which is not at the top "
                "level of a file. Move it to a .py file, or use the memory backend."
            )
        in_script = self.loaded is not None and self.loaded.__module__ == "__main__"
        if in_script and "__name__" not in (self.source or ""):
            raise InputError(
                f"Another process loads {self} by running its file, which would start this run "
                'again. Put the run under `if __name__ == "__main__":`, or move the class.'
            )

    def instantiate(self) -> Any:
        """Run the user's code and build the class."""
        self.require_allowed()
        found: Any = self.loaded
        if found is None:
            found = self._module()
            for part in self.name.split("."):
                found = getattr(found, part)
        return found(**self.parameters)

    def _module(self) -> ModuleType:
        if self.source is None:
            return import_module(self.origin)
        path = Path(self.origin)
        module = sys.modules[f"_user_{path.stem}"] = ModuleType(f"_user_{path.stem}")
        module.__file__ = self.origin
        # Tracebacks show the user's lines even on a host that lacks the file.
        linecache.cache[self.origin] = (0, None, self.source.splitlines(True), self.origin)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        exec(compile(self.source, self.origin, "exec"), module.__dict__)
        return module


def user_traceback(error: BaseException) -> str:
    """Format an exception from user code, without the frames of hoplqg around it."""
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("hoplqg.")
    ]
    lines = traceback.StackSummary.extract(iter(frames)).format()
    heading = ["Traceback (most recent call last):\n"] if lines else []
    return "".join([*heading, *lines, *traceback.format_exception_only(error)]).rstrip()


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    if isinstance(value, int):
        return abs(value) < 2**63
    return value is None or isinstance(value, str | float)


def _read(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else f"{error}; save it as UTF-8"
        raise InputError(f"Cannot read the Python file {path}: {cause}.") from None
