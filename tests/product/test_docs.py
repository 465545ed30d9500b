"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ..support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Yield (language, code, the line before) of each fenced block."""
    pattern = r"^([^\n]*)\n\n```(\w+)\n(.*?)^```"
    for before, language, code in re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
        yield language, code, before


def test_the_tutorial_goes_from_a_model_to_a_report():
    for language, code, before in blocks(ROOT / "docs/tutorial.md"):
        if language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "hoplqg"
                command(*arguments)
        elif saved := re.search(r"[Ss]ave .*`([\w.-]+)`:$", before):
            Path(saved[1]).write_text(code)
    assert len(list(Path().glob("*/report.html"))) == 2


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_python_examples_run(page):
    script = "\n".join(code for language, code, _ in blocks(page) if language == "python")
    assert script
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text("utf-8") for page in PAGES[1:])
