"""Where the code lies that a confined player may need to import."""

import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import all_suffixes
from importlib.util import find_spec
from pathlib import Path

_SYSTEM = (
    *("/usr/lib", "/usr/lib64", "/usr/local/lib", "/lib", "/lib64", "/etc/ld.so.cache"),
    *("/dev/urandom", "/dev/random", "/etc/localtime"),
)
_PARTS = ("agents", "plant", "coordinator", "launch")
# A namespace package looks like any folder, so only this many levels of those are searched.
_NAMESPACE_DEPTH = 3


def python_paths() -> list[Path]:
    """Return what every player may read: Python, its libraries, and this package's code."""
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    libraries += [*_sites(), f"{sys.base_prefix}/lib"]
    # In a checkout the package's parts lie side by side.
    ours = ["hoplqg", *(f"hoplqg.{part}" for part in _PARTS)]
    return [*map(Path, [*_SYSTEM, *libraries]), *(p for name in ours for p in module_paths(name))]


def module_paths(module: str) -> list[Path]:
    """Return the files of a module or package, without importing it."""
    spec = find_spec(module)
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or os.devnull]]


def installed_in_place(secret: Sequence[Path]) -> list[Path]:
    """Return the code that an editable install, a .pth file or PYTHONPATH makes importable.

    Such code lies among the user's own files, and a recording may lie there too. So this gives
    the modules and packages in those folders, and nothing that holds a ``secret`` path.
    """
    secret = [path.resolve() for path in secret]
    folders = [Path(place) for place in os.environ.get("PYTHONPATH", "").split(os.pathsep) if place]
    places: list[Path] = []
    for packages in map(Path, _sites()):
        for file in packages.glob("*.pth"):
            with suppress(OSError):
                lines = file.read_text("utf-8", "replace").splitlines()
                folders += [packages / line.strip() for line in lines if line.strip()]
        places += [path for name in _editable(packages) for path in module_paths(name)]
    for folder in folders:
        # The strict editable mode of setuptools makes a tree of links to the real files.
        pattern = "**/*" if folder.name.startswith("__editable__") else "*"
        with suppress(OSError):  # A line of a .pth file may be code or a comment.
            places += folder.glob(pattern)
    return [path for place in places for path in _code(place, secret, _NAMESPACE_DEPTH)]


def _sites() -> set[str]:
    """Return the folders of installed packages, with those of any environment below this one."""
    layered = [place for place in sys.path if Path(place).name == "site-packages"]
    return {*site.getsitepackages(), site.getusersitepackages(), *layered}


def _editable(packages: Path) -> Iterator[str]:
    """Yield the top-level modules of the distributions that are installed in editable mode."""
    for origin in packages.glob("*.dist-info/direct_url.json"):
        with suppress(OSError, ValueError, LookupError):
            if json.loads(origin.read_bytes())["dir_info"]["editable"]:
                listed = origin.with_name("top_level.txt")
                named = origin.parent.name.partition("-")[0].lower()
                names = listed.read_text("utf-8").split() if listed.exists() else [named]
                yield from filter(str.isidentifier, names)


def _code(path: Path, secret: list[Path], depth: int) -> Iterator[Path]:
    """Yield a module, a whole package with its data, or the code further down in a folder."""
    with suppress(OSError):
        is_package = (path / "__init__.py").is_file()
        if is_package or (path.name.endswith(tuple(all_suffixes())) and path.is_file()):
            real = path.resolve()
            if not any(hidden.is_relative_to(real) for hidden in secret):
                yield real
                return
        if path.name.isidentifier() and path.name != "__pycache__" and depth and path.is_dir():
            for inner in path.iterdir():
                yield from _code(inner, secret, depth if is_package else depth - 1)
