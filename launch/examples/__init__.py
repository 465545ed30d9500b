"""The bundled examples. Each is a problem file in this folder, fit to copy and edit."""

import re
from filecmp import cmp
from pathlib import Path
from typing import TYPE_CHECKING

from hoplqg.errors import InputError, suggestion
from hoplqg.problem.storage import cannot_write, replacing

if TYPE_CHECKING:
    from hoplqg.problem import Problem

__all__ = ["EXAMPLES", "find_problem", "load_example", "write_example"]

EXAMPLES = {
    "three-player": "The paper's unstable plant: three players on a one-way ring",
    "power-grid": "Load-frequency control of four areas; continuous, sampled area by area",
    "platoon": "Five trucks that keep their gaps, with radio links both ways",
    "quadruple-tank": "Two pumps and four tanks, coupled through the inputs",
    "mass-chain": "Four masses on springs; one has no actuator and one no sensor",
    "nonlinear-tank": "The quadruple tank's controller on the nonlinear plant, a Python class",
    "pi-grid": "A local PI policy, a Python class, on the power grid under a load step",
    "held-tank": "The nonlinear tank in centimetres and volts, with set points to hold",
    "canal": "Five pools with dead time, gate limits, an off-take and a change of level",
    "wood-berry": "A distillation column with dead time, a measured feed and an uncertain model",
    "convoy": "Four cars behind a driver, with a one-way radio: is it string stable?",
    "ieee39": "Ten generators on a sparse, slow network: what is each link worth?",
    "mesh": "A grid of 400 masses and springs, with sparse matrices and links from files",
}

_FOLDER = Path(__file__).parent


def load_example(name: str) -> "Problem":
    """Return the problem of a bundled example, such as "platoon".

    ``hoplqg examples`` lists the names. An example's code is part of hoplqg, and so may run.
    """
    return find_problem(_file(name), allow_code=True)


def find_problem(name_or_path: str | Path, *, allow_code: bool = False) -> "Problem":
    """Return the problem in a file or, if there is no such file, the example of that name."""
    from os.path import isfile, lexists

    from hoplqg.modelling.problem_file import load_problem

    name = str(name_or_path)
    if name in EXAMPLES and not isfile(name):  # noqa: PTH113  (Path.is_file can raise)
        return load_example(name)
    if not lexists(name) and not re.search(r"[/\\]", name):
        nearby = [file.name for kind in ("*.toml", "*.json") for file in Path().glob(kind)]
        hint = suggestion(name, [*EXAMPLES, *sorted(nearby)[:20]])
        raise InputError(f"There is no file or example called {name!r}. {hint}")
    return load_problem(name, allow_code=allow_code)


def find_class(reference: str) -> str:
    """Return ``file.py:Class`` as it is or, if there is no such file, with the bundled one."""
    from os.path import lexists

    file = reference.rpartition(":")[0]
    bundled = {path.name for path in _FOLDER.glob("[!_]*.py")}
    return str(_FOLDER / reference) if file in bundled and not lexists(file) else reference


def write_example(name: str, folder: str | Path) -> list[Path]:
    """Copy an example's files into a folder, and return them with the problem file first.

    If any of them is there already, nothing is written. A file that another example shares with
    this one may be there, if it is unchanged.
    """
    problem = _file(name)
    named = re.findall(r'([\w-]+\.(?:(?:py|mat)(?=:)|csv(?=")))', problem.read_text("utf-8"))
    copies = [Path(folder) / file for file in dict.fromkeys([problem.name, *named])]
    try:
        shared = [c for c in copies[1:] if c.is_file() and cmp(c, _FOLDER / c.name, shallow=False)]
        needed = [copy for copy in copies if copy not in shared]
        for copy in needed:
            if copy.exists():
                raise InputError(f"{copy} exists already. Move it, or choose another folder.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for copy in reversed(needed):  # The problem last, so that a second try is not refused.
            with replacing(copy) as file:
                file.write((_FOLDER / copy.name).read_bytes())
    except OSError as error:
        raise cannot_write(Path(folder), error) from None
    return copies


def _file(name: str) -> Path:
    if name not in EXAMPLES:
        raise InputError(f"There is no example called {name!r}. {suggestion(name, EXAMPLES)}")
    return _FOLDER / f"{name}.toml"
