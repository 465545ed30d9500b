"""Draw the README's picture from the example ``platoon``: ``python scripts/picture.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hoplqg import synthesize
from hoplqg.coordinator import run
from hoplqg.faults import Crash
from hoplqg.launch import load_example

BLUE, GREY, RED = "#2a6fb0", "#8a94a3", "#d1342f"


def draw_problem(axes, problem):
    def arrow(start, end, **style):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": GREY} | style)

    for player in range(1, problem.players + 1):
        circle = {"boxstyle": "circle,pad=0.4", "color": BLUE}
        axes.text(player, 1, player, ha="center", va="center", color="white", bbox=circle)
        arrow((player, 0.25), (player, 0.85), arrowstyle="<|-|>")
    for source, target, _ in problem.network.links:
        bend = {"connectionstyle": "arc3,rad=-0.4", "shrinkA": 11, "shrinkB": 11}
        arrow((source, 1), (target, 1), color=BLUE, **bend)
    axes.text(3, 1.35, "five controllers; each hop takes a step", ha="center", color=BLUE)
    axes.fill_between([0.6, 5.4], -0.1, 0.25, color="#e4e8ee")
    axes.text(3, 0.07, "one plant: a platoon of trucks", ha="center", va="center")
    axes.set(xlim=(0.5, 5.5), ylim=(-0.35, 1.6), title="State the problem")
    axes.axis("off")


def draw_costs(axes, problem):
    controllers = {
        "no links used": synthesize(problem, radius=0),
        "local law": synthesize(problem, law="local"),
        "exact law": synthesize(problem),
        "no delays": synthesize(problem, pattern="centralized"),
    }
    costs = [controller.cost_per_step for controller in controllers.values()]
    bars = axes.barh(list(controllers), costs, color=[GREY, BLUE, BLUE, GREY])
    axes.bar_label(bars, fmt="%.3f", padding=-34, color="white")
    axes.set(xlabel="cost a step", title="Design")
    axes.invert_yaxis()


def draw_crash(axes, problem):
    crash = Crash(player=3, start=60, stop=75)
    result = run(problem, steps=200, seed=1, faults=[crash], fallback="hold")
    seconds, gap = problem.sample_time * np.arange(201), sum(problem.states[:2])
    axes.axvspan(seconds[crash.start], seconds[crash.stop], color=RED, alpha=0.12, lw=0)
    axes.plot(seconds, result.x[:, gap], color=RED, label="its process is killed")
    axes.plot(seconds, result.twin.x[:, gap], color=BLUE, label="no fault")
    axes.set(xlabel="seconds", ylabel="gap error of truck 3 [m]", title="Run, with faults")
    axes.margins(y=0.3)
    axes.legend(frameon=False, fontsize="small")


if __name__ == "__main__":
    platoon = load_example("platoon")
    figure = Figure(figsize=(10.5, 2.5), layout="constrained")
    for draw, axes in zip(
        (draw_problem, draw_costs, draw_crash), figure.subplots(1, 3), strict=True
    ):
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, platoon)
    figure.savefig(Path(__file__).parents[1] / "docs/platoon.png", dpi=130)
