"""Each folder imports only those above it, and a player stays light."""

import ast
import subprocess
import sys

import pytest

from ..support import ROOT

MAY_IMPORT = {
    "hoplqg": set(),
    "agents": set(),
    "plant": set(),
    "coordinator": {"agents", "plant"},
    "launch": {"agents", "plant", "coordinator"},
}


def imported_folders(path):
    package = ["hoplqg", *path.relative_to(ROOT).parent.parts]
    package = package[1:] if package[1] == "hoplqg" else package
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names = [".".join([*base, *filter(None, [node.module]), a.name]) for a in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("hoplqg."))


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_above_it(folder):
    used = {name for path in (ROOT / folder).rglob("*.py") for name in imported_folders(path)}
    folders = (used & MAY_IMPORT.keys()) - {folder}
    assert folders <= MAY_IMPORT[folder]
    assert bool(folders) == bool(MAY_IMPORT[folder])


def test_a_player_imports_neither_scipy_nor_the_command_line():
    script = "import sys, hoplqg.coordinator.backends.fork_server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "hoplqg.agents.process" in loaded
    heavy = "scipy", "typer", "rich", "matplotlib", "hoplqg.launch", "hoplqg.synthesis"
    assert [name for name in loaded if name.startswith(heavy)] == []
