"""The wheel and a git URL each install outside the checkout, and run the main job and examples.

The wheel gets the lowest version of each dependency that it declares, and the git URL the newest.
These fetch the dependencies, so they run only with ``pytest -m install``.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

from ..support import ROOT

pytestmark = pytest.mark.install
UV = [sys.executable, "-m", "uv"]


def call(*arguments, **options):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    return subprocess.check_output(arguments, env=environment, text=True, **options)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_clean_install_works(route):
    for name in call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        Path("source", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, Path("source", name))
    versions = []
    if route == "wheel":
        versions = ["--resolution", "lowest-direct", "--requirements", "source/pyproject.toml"]
        call(*UV, "build", "--wheel", "--out-dir", "dist", "source")
        [target] = Path("dist").glob("*.whl")
        tops = {name.split("/")[0] for name in ZipFile(target).namelist()}
        assert {top for top in tops if not top.endswith(".dist-info")} == {"hoplqg"}
    else:
        who = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init"], ["add", "."], [*who, "commit", "-m", "Snapshot"]):
            call("git", *step, cwd="source")
        target = f"hoplqg @ git+{Path('source').absolute().as_uri()}"
    call(*UV, "venv", "--python", sys.executable, "clean")
    install = "pip", "install", "--compile-bytecode", "--python", "clean/bin/python"
    call(*UV, *install, *versions, target)
    shutil.rmtree("source")

    def hoplqg(*arguments):
        return json.loads(call("clean/bin/hoplqg", *arguments, "--json"))

    main = hoplqg("run", "--out", "main")
    assert (main["steps"], main["audit"]["violations"]) == (1000, [])
    assert Path(hoplqg("report", "main")["report"]).exists()
    assert hoplqg("replay", "main")["within_rounding"]
    assert hoplqg("compare")["laws"]["exact"]["optimal"]
    assert hoplqg("sweep", "--loss", "0,0.1", "--runs", "4", "--steps", "20")["finished"]
    assert "check.c" in hoplqg("export", "power-grid")["files"]
    for name in hoplqg("examples")["examples"]:
        file = hoplqg("examples", name)["files"][0]
        assert hoplqg("run", file, "--allow-code", "--steps", "20")["status"] == "done"
