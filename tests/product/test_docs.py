"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.main import get_command

from hoplqg.coordinator import open_run
from hoplqg.launch.commands import app

from ..support import ROOT, as_json, command

pytestmark = pytest.mark.usefixtures("warm_fork_server")

README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    """Yield (language, code, the line before) of each fenced block."""
    pattern = r"^([^\n]*)\n\n```(\w+)\n(.*?)^(?=```)"
    for before, language, code in re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
        yield language, code, before


def follow(page):
    """Save a page's files and give its commands, and see that they print what it shows."""
    printed = ""
    for language, code, before in blocks(page):
        if language == "sh":
            printed = "".join(map(give, code.splitlines()))
        elif language == "text":
            shown, found = figures(code), figures(printed)
            for words in shown:
                assert found[words] == pytest.approx(shown[words], rel=0.02), words
        else:
            [name] = re.findall(r"`([\w.-]+)`:$", before)
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(code)
    return printed


def give(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "hoplqg":
        return command(*arguments).stdout
    if not shutil.which("cc"):
        return ""
    return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout


def figures(text):
    """Return the decimal numbers of each line by its words, less spaces. Rounding may move them."""
    decimal = r"(?<!gain )\b\d+\.\d+"
    return {
        re.sub(rf"{decimal}| ", "", line): [float(each) for each in re.findall(decimal, line)]
        for line in text.splitlines()
    }


def test_the_tutorial_goes_from_a_step_test_to_checked_c():
    last = follow(ROOT / "docs/first-steps/tutorial.md")
    assert last.count(": ok") == 2 or not shutil.which("cc")
    assert Path("calm/report.html").exists()
    calm, cold = open_run("calm"), open_run("cold")
    assert abs(calm.y[25:72] - [20, 22]).max() < 0.05
    assert 22 - calm.y[72:, 1].min() == pytest.approx(1.1, abs=0.05)
    assert cold.y[120:].mean(axis=0) == pytest.approx([20, 22], abs=0.05)
    assert cold.cost_per_step / cold.twin.cost_per_step == pytest.approx(1.027, abs=0.002)
    for folder, costs in [("pi", [0.19, 0.14]), ("pi-cold", [0.34, 10])]:
        run = open_run(folder)
        assert [run.optimum_cost_per_step, run.cost_per_step] == pytest.approx(costs, rel=0.04)


def test_the_readme_designs_checks_runs_and_exports():
    lines = re.findall(r"^uv run (hoplqg \w+ platoon .*)", README.read_text("utf-8"), re.M)
    assert [line.split()[1] for line in lines] == ["synth", "check", "run", "export"]
    for line in lines:
        give(line.replace("hoplqg run", "hoplqg run --steps 50"))
    assert len(list(Path("trucks").glob("player-*.c"))) == 5


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_python_examples_run(page):
    script = "\n".join(code for language, code, _ in blocks(page) if language == "python")
    assert script
    exec(compile(script, page.name, "exec"), {"__name__": "example"})


def test_the_policy_of_the_policies_page_runs():
    (_, policy, _), (_, line, _), *_ = blocks(ROOT / "docs/how-to/policies.md")
    Path("mine.py").write_text(policy)
    result = as_json(*shlex.split(line)[1:], "--steps", 200, "--seed", 1)
    assert result["audit"]["violation_count"] == 0
    assert result["cost_per_step"] > result["optimum_cost_per_step"]


def test_the_commands_that_the_manual_shows_take_their_flags():
    commands = get_command(app).commands
    for page in PAGES:
        for name, rest in re.findall(
            r"(?:^|`|&& |uv run )hoplqg ([a-z]+)([^`#&\n]*)", code_of(page), re.M
        ):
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
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path})" not in prose(README)] == []
