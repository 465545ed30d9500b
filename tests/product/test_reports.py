"""Reports are whole, self-contained, and show users' text as text."""

from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hoplqg import RunError
from hoplqg import faults as f
from hoplqg.coordinator import run, sweep
from hoplqg.launch import figures, report

from ..support import paper, ring, with_policy


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.narrow, self.text = set(), [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.narrow += [value for name, value in attributes if name == "srcset"]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        """Return the embedded pictures. Anything else that the page refers to fails here."""
        prefix = "data:image/svg+xml;base64,"
        assert all(link.startswith(prefix) for link in self.links + self.narrow)
        assert len(self.narrow) == len(self.links)
        return [ElementTree.fromstring(b64decode(link.removeprefix(prefix))) for link in self.links]


def test_a_run_with_faults_a_policy_and_hostile_names():
    names = ["<script>x</script>", r"$\oops{$", "_hidden"]
    problem = with_policy(ring(names=names, name="<b>bold</b>"), 1, "Proportional", gain=0.3)
    result = run(
        problem, steps=40, rate=200, faults=[f.Stall(player=2, start=9, stop=14)], out="run"
    )
    page = Page(report("run", figure_format="png"))
    assert len(page.pictures()) == 6
    assert not page.tags & {"script", "b"}
    for words in (
        "<b>bold</b>",
        "stall, player 2, in steps 9 to 13",
        "Optimal law",
        "Audit clean",
        "Jitter",
    ):
        assert words in page.text
    saved = {path.name: path.read_bytes()[:4] for path in Path("run").glob("*.png")}
    drawn = figures(result)
    assert saved == {f"report-{name}.png": b"\x89PNG" for name in drawn}
    assert [text.get_text() for text in drawn["trajectories"].legends[0].texts][:3] == names


def test_figures_show_the_runs_own_numbers():
    result = run(paper(), steps=30, seed=1, backend="memory")
    drawn = figures(result)
    assert drawn["trajectories"].axes[0].lines[1].get_ydata() == pytest.approx(result.x[:, 1])
    bars = sorted(bar.get_width() for bar in drawn["cost"].axes[0].patches)
    expected = [188.852646, 261.628210, 279.420255, 14776.931373, result.cost_per_step]
    assert bars == pytest.approx(sorted(expected))
    ages = [text.get_text() for text in drawn["knowledge"].axes[0].texts]
    assert ages[-3:] == ["0", "2", "1"]


def test_a_diverged_run_and_one_with_no_steps():
    broken = with_policy(ring(), 1, "AtStep", step=0, expression="1 / 0")
    for problem, words, pictures in (paper(), "diverged at step", 5), (broken, "ZeroDivision", 1):
        with pytest.raises(RunError) as caught:
            run(problem, faults=[f.Outage()], backend="memory")
        page = Page(report(caught.value.result))
        assert words in page.text and "nan" not in page.text.lower().split()
        assert len(page.pictures()) == pictures


@pytest.mark.parametrize(
    "levels",
    [[[]], [f.Delay(steps=1)], [f.Delay(steps=n) for n in range(2)], [[], f.Outage(link=(1, 2))]],
    ids=["no faults", "all diverge", "levels", "unlike faults"],
)
def test_a_sweep(levels):
    result = sweep(paper(), levels, runs=4, steps=90, workers=1)
    page = Page(report(result.folder))
    assert len(page.pictures()) == 3 + (result.rows[-1]["difference"] is not None)
    assert "95% interval" in page.text and "nan" not in page.text.lower().split()
