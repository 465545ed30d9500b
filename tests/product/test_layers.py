"""Each folder imports only those above it, and a player stays light."""

import ast
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter

import pytest

from hoplqg.laws import LAWS

from ..support import ROOT

MAY_IMPORT = {
    "hoplqg": set(),
    "agents": set(),
    "plant": set(),
    "coordinator": {"agents", "plant"},
    "launch": {"agents", "plant", "coordinator"},
}


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return parts if parts[0] == "hoplqg" else ("hoplqg", *parts)


SOURCES = {module_of(path): path for name in MAY_IMPORT for path in (ROOT / name).rglob("*.py")}


def imports_of(module):
    """Yield our modules that one imports anywhere. A package's lazy names are not imports."""
    tree = ast.parse(SOURCES[module].read_text("utf-8"))
    if module[-1] == "__init__":
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, source = getattr(node, "level", 0), getattr(node, "module", None)
            base = (*(module[:-level] if level else ()), *(source.split(".") if source else ()))
            for name in ((*base, *alias.name.split(".")) for alias in node.names):
                homes = name, (*name, "__init__"), base, (*base, "__init__")
                yield from [home for home in homes if home in SOURCES][:1]


@cache
def imports():
    return {module: set(imports_of(module)) - {module} for module in SOURCES}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_above_it(folder):
    inside = [module for module, path in SOURCES.items() if path.is_relative_to(ROOT / folder)]
    used = {other[1] for module in inside for other in imports()[module]}
    folders = (used & MAY_IMPORT.keys()) - {folder}
    assert folders <= MAY_IMPORT[folder]
    assert bool(folders) == bool(MAY_IMPORT[folder])


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(module[:-1]) for module in SOURCES} == set(listed)


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(imports()).static_order())) == len(SOURCES)


def test_no_parts_of_one_package_do_so_either():
    """Here a subpackage counts as one, so it may not import a module that imports any of it."""
    parts = TopologicalSorter()
    for module, others in imports().items():
        for other in others:
            depth = next(n for n in range(1, 9) if module[:n] != other[:n])
            if "__init__" not in (module[depth - 1], other[depth - 1]):
                parts.add(module[:depth], other[:depth])
    assert ("hoplqg", "coordinator", "backends") in parts.static_order()


def test_the_runtime_knows_no_law_by_name():
    for module, others in imports().items():
        if module[1] in ("agents", "plant", "coordinator", "protocol"):
            assert not {other[1:3] for other in others} & {("laws", law) for law in LAWS}, module


def test_a_player_imports_neither_scipy_nor_the_command_line():
    script = "import sys, hoplqg.coordinator.backends.fork_server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "hoplqg.agents.process" in loaded
    heavy = "scipy", "typer", "rich", "matplotlib", "hoplqg.launch", "hoplqg.synthesis"
    assert [name for name in loaded if name.startswith(heavy)] == []
