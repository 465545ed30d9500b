"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from hoplqg.coordinator import open_run, open_sweep
from hoplqg.launch.commands import app

from ..support import ROOT, as_json, command

pytestmark = pytest.mark.usefixtures("warm_fork_server")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Yield (language, code, the line before) of each fenced block."""
    pattern = r"^([^\n]*)\n\n```(\w+)\n(.*?)^```"
    for before, language, code in re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
        yield language, code, before


def test_the_tutorial_goes_from_a_model_to_a_temperature_that_is_held():
    for language, code, before in blocks(ROOT / "docs/tutorial.md"):
        if language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "hoplqg"
                command(*arguments)
        elif saved := re.search(r"(?:Save|Add) .*`([\w.-]+)`:$", before):
            with Path(saved[1]).open("a", encoding="utf-8") as file:
                file.write(code)
    assert len(list(Path().glob("*/report.html"))) == 2
    first, warmer = open_run("first"), open_run("warmer")
    assert first.x[100:, 2].mean() == pytest.approx(19.1, abs=0.05)
    assert warmer.x[150:].mean(axis=0) == pytest.approx([20, 20, 21.5], abs=0.05)
    assert warmer.u[150:, 1:].mean(axis=0) == pytest.approx([0.25, 2.7], abs=0.025)
    assert (warmer.u[:, 2] == 3).nonzero()[0].tolist() == [100, 101, 102]
    law, lossy, thermostat, _ = (costs.mean() for costs in open_sweep("radio").costs)
    assert [law, thermostat] == pytest.approx([0.0834, 0.0844], abs=5e-5) and lossy < 1.01 * law


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_python_examples_run(page):
    script = "\n".join(code for language, code, _ in blocks(page) if language == "python")
    assert script
    exec(compile(script, page.name, "exec"), {"__name__": "example"})


def test_the_readme_runs_the_policy_of_the_policies_page():
    Path("mine.py").write_text(next(code for _, code, _ in blocks(ROOT / "docs/policies.md")))
    (line,) = re.findall(r"^hoplqg .*--policy .*", PAGES[0].read_text("utf-8"), re.M)
    assert line.split("#")[0].strip() in (ROOT / "docs/policies.md").read_text("utf-8")
    result = as_json(*shlex.split(line, comments=True)[1:], "--steps", 200, "--seed", 1)
    assert result["audit"]["violation_count"] == 0
    assert result["cost_per_step"] > result["optimum_cost_per_step"]


def test_the_commands_that_the_manual_shows_take_their_flags():
    commands = get_command(app).commands
    for page in PAGES:
        for name, rest in re.findall(r"(?:^|`|&& )hoplqg ([a-z]+)([^`#&\n]*)", code_of(page), re.M):
            flags = {f for item in commands[name].params for f in item.opts + item.secondary_opts}
            assert set(re.findall(r"--[a-z-]+", rest)) <= flags, f"{page.name}: {name}{rest}"


def code_of(page):
    """Return the shell blocks, and what stands between backticks in the prose."""
    shell = [code for language, code, _ in blocks(page) if language == "sh"]
    return "\n".join([*shell, *re.findall(r"`.*?`", prose(page))])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    """Return the anchors that GitHub gives to the headings. It numbers those that repeat."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    return {*slugs, *(f"{slug}-{n}" for slug in slugs for n in range(1, slugs.count(slug)))}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name} links to {file}#{anchor}")
    assert broken == []


def test_the_architecture_describes_the_tree():
    rows = re.findall(r"^\| `(\S+)/` \|.*\| (.*) \|$", prose(ROOT / "docs/architecture.md"), re.M)
    for folder, files in rows:
        assert all((ROOT / folder / file).exists() for file in re.findall(r"`(.*?)`", files)), (
            folder
        )
    tops = "hoplqg", "agents", "plant", "coordinator", "launch"
    packages = {file.parent for top in tops for file in (ROOT / top).glob("*/__init__.py")}
    assert packages <= {ROOT / folder for folder, _ in rows}


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in prose(PAGES[0])] == []
