"""Finding the wanted matrix in a file that holds several, perhaps as the fields of structs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..errors import InputError, suggestion
from ..problem.checks import MAX_NESTING, shown

Variables: TypeAlias = Mapping[str, Callable[[], Any]]
"""For each name, what reads its value. A struct's value is ``Variables`` again."""

EXTRACT = "Save the matrix as a variable of its own; for a system, [A, B, C] = ssdata(sys)."


@dataclass(frozen=True)
class Wanted:
    """``variable``, such as "sys.A", if the user named one; else ``usual``, or the only one."""

    variable: str | None
    usual: str

    def among(self, variables: Variables, noun: str = "variable", remedy: str = "") -> Any:
        whole = self.variable in variables
        names = [self.variable] if whole else self.variable.split(".") if self.variable else []
        value: Any = variables
        path: list[str] = []
        while isinstance(value, Mapping) and len(path) < MAX_NESTING:
            given = names.pop(0) if names else None
            name = given or (next(iter(value)) if len(value) == 1 else self.usual)
            if name not in value:
                lack = f"{'.'.join(path)} has no field" if path else f"it has no {noun}"
                hint = suggestion(name, value) if value else "It has none."
                how = "" if given else f'Name one as "file:{".".join([*path, "name"])}".'
                raise InputError(f"{lack} {shown(name)}. {hint:.500} {how} {remedy}".rstrip())
            value = value[name]()
            path.append(name)
        if names:
            raise InputError(f"{'.'.join(path)} is no struct, so it has no field {names[0]!r}.")
        return value
