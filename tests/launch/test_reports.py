"""Reports are whole, self-contained, and show users' text as text."""

from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import sparse

from hoplqg import RunError, build_problem
from hoplqg import faults as f
from hoplqg.coordinator import run, sweep
from hoplqg.coordinator.results.logs import ages_held
from hoplqg.launch import figures, report
from hoplqg.launch.reports.knowledge import steps_to_show
from hoplqg.launch.reports.network import Map, places
from hoplqg.launch.reports.signals import string_figure
from hoplqg.launch.text import sweep_tables
from hoplqg.problem.network import Link, Network

from ..support import ROOT, paper, ring, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")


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


def test_a_crashed_run_stands_beside_its_twin_and_its_steps_are_shown():
    faults = [f.Crash(player=2, start=150, stop=260), f.Loss(probability=1e-9)]
    result = run(ring(), steps=300, seed=1, faults=faults, backend="memory")
    drawn = figures(result)
    bars = drawn["cost"].axes[0]
    names = [label.get_text() for label in bars.get_yticklabels()]
    assert names[:2] == ["this run", "fault-free twin"]
    assert bars.patches[1].get_width() == result.twin.cost_per_step
    steps = {label.get_text() for label in drawn["knowledge"].axes[-1].get_xticklabels()}
    assert {"150", "260"} <= steps


def test_a_rare_loss_is_found_wherever_it_struck():
    result = run(ring(), steps=600, seed=2, faults=[f.Loss(probability=0.001)], backend="memory")
    late = np.flatnonzero(ages_held(result, 0, 600)[1, 2:, 0] > 1) + 2
    late = [*late, *np.flatnonzero(ages_held(result, 0, 600)[2, 2:, 1] > 1) + 2]
    assert min(late) > 40 and np.isin(late, steps_to_show(result)).any()


def test_signals_are_drawn_by_name_in_seconds_against_set_points_and_limits():
    problem = build_problem(
        *(0.8, 0.2),
        **{"W": 1e-4, "V": 1e-4, "Qxx": 1, "Quu": 0.01, "sample_time": 2.0, "continuous": False},
        signals={"outputs": ["level [cm]"], "inputs": ["pump [V]"]},
        operating_point={"x": 12, "y": 12, "u": 3},
        limits={"u_max": 4.5},
        tracking={"outputs": "all"},
        setpoints=[{"output": "level", "value": 13, "start": 10}],
    )
    result = run(problem, steps=40, seed=1, backend="memory")
    level, pump = figures(result)["signals"].axes
    assert (level.get_title("left"), level.get_ylabel(), pump.get_ylabel()) == ("level", "cm", "V")
    assert level.lines[0].get_xydata()[-1] == pytest.approx([78, 13], abs=0.1)
    assert level.lines[1].get_xydata().tolist() == [[0, 12], [18, 12], [20, 13], [80, 13]]
    assert pump.lines[1].get_ydata() == [4.5, 4.5] and pump.get_xlabel().startswith("time [s]")
    share = 100 * np.mean(result.u > 4.5 - 1e-9)
    assert share and pump.get_title("left") == f"pump, at a limit {share:.3g}% of the time"


def test_many_players_get_a_map_and_extremes(monkeypatch):
    noise = np.where(np.arange(1300) == 416, 50.0, 1.0)
    A, W = 0.5 * sparse.eye_array(1300), sparse.diags_array(noise)
    problem = build_problem(A, 1, W=W, V=1, Qxx=1, Quu=1, links=[])
    result = run(problem, steps=30, seed=1, backend="memory", law="local", radius=0, memory=1)
    monkeypatch.delattr(Network, "distance")  # It is players by players.
    drawn = figures(result)
    assert "knowledge" not in drawn and len(drawn["signals"].axes[0].lines) == 3
    assert drawn["map"].axes[0].texts[0].get_text() == "417"
    assert Map(result).extremes().rows[0][0] == "player 417"


def test_a_map_keeps_linked_players_close_even_in_a_graph_in_pieces():
    order = np.random.default_rng(0).permutation(60) + 1
    links = [Link(a, b) for a, b in pairwise(order.tolist()) if a != order[29]]
    spots = places(Network(60, tuple(links)))
    lengths = [np.linalg.norm(spots[a - 1] - spots[b - 1]) for a, b, _ in links]
    assert np.median(lengths) < 0.06 * np.ptp(spots, axis=0).max()


def test_the_gain_along_a_string_is_drawn():
    result = run(replace(ring(), string=(0, 1)), steps=400, seed=1, backend="memory")
    curve = string_figure(result, 9).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(result.string_gains.gains[:, 0], nan_ok=True)


@pytest.mark.parametrize(("name", "words"), [("run", "Fault-free twin"), ("sweep", "Against case")])
def test_a_recording_of_version_1(name, words):
    page = Page(report(ROOT / "tests/formats/1" / name, "old.html"))
    assert words in page.text and page.pictures()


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


def test_a_sweep_calls_each_fault_by_its_whole_name():
    levels = [[], f.Loss(probability=0.1), f.Outage(), f.Outage(link=(1, 2), start=2, stop=4)]
    result = sweep(
        ring(), levels, patterns=["network", "one-step-sharing"], runs=2, steps=5, workers=1
    )
    called = [row[2] for row in next(sweep_tables(result)).rows[:4]]
    assert called == [
        "none",
        "loss, probability 0.1",
        "outage",
        "outage, link 1→2, in steps 2 to 3",
    ]
    [legend] = figures(result)["spread"].legends
    last = legend.get_texts()[-1].get_text()
    assert last == "8: one-step-sharing, outage, link 1→2, in steps 2 to 3"
