import shlex

import pytest

from hoplqg.codegen.compiler import find_compiler


@pytest.fixture(autouse=True)
def _build_quickly(request, monkeypatch):
    """The optimizer takes most of a build's time, so only the run on processes has it."""
    if "confined_processes" not in request.node.name:
        monkeypatch.setenv("CC", shlex.join([*find_compiler(), "-O0"]))
