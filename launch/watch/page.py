"""One open page: it puts the pictures and the controls into the template, and keeps them fresh.

Every word goes through the template's escaping, so a user's names stay text.
"""

from collections import deque
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.models import CustomJS, InlineStyleSheet
from bokeh.models.widgets.buttons import Toggle
from bokeh.models.widgets.markups import Div
from jinja2 import Environment, FileSystemLoader

from hoplqg.coordinator.backends.steering import ACTIONS
from hoplqg.problem.sizes import MAX_STEPS

from ..text import change, counted, law_name, number
from .controls import Controls
from .curves import Curves
from .live import LiveRun
from .network import Picture

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_FRAME, _SPARING_FRAME = 0.1, 0.5
"""The seconds between two frames. A fast run has less time to spare for the browser."""
_FAST = 25
_WORDS_EVERY = 0.5
_EXTREMES = 5
_WELCOME = "Click a link or a player in the picture, and break it."
# The browser answers once it has drawn a frame, and has then rested for as long as that took.
_WHEN_DRAWN = """
    const begun = performance.now()
    const answer = () => drawing.active = false
    const rest = () => setTimeout(answer, Math.min(performance.now() - begun, 1000))
    if (drawing.active) requestAnimationFrame(() => requestAnimationFrame(rest))
"""


class Page:
    """The document of one browser tab.

    A frame is sent only when the browser has drawn the one before. So a slow one gets fewer
    frames, a hidden tab gets none, and nothing piles up on either side.
    """

    def __init__(self, live: LiveRun, document: Document) -> None:
        self._live, self._document = live, document
        self._curves, self._picture = Curves(live), Picture(live)
        self._replies: deque[tuple[str, bool]] = deque(maxlen=1)
        self._controls = Controls(live, self._picture, lambda *reply: self._replies.append(reply))
        self._parts: Any = _TEMPLATES.get_template("parts.html").module
        names = ["figures", "message", "log", *["extremes"] * self._picture.is_map]
        names += [f"key{n}" for n in range(len(self._curves.plots))]
        self._texts = {name: Div(disable_math=True) for name in names}
        self._written = 0.0
        self._drawing = Toggle(visible=False, active=True)

    def open(self) -> None:
        live, document, problem = self._live, self._document, self._live.plan.problem
        style = (Path(__file__).parent / "parts.css").read_text("utf-8")
        sheet = InlineStyleSheet(css=style)
        roots: dict[str, Any] = self._texts | self._controls.widgets
        for root in roots.values():
            root.update(stylesheets=[sheet], sizing_mode="stretch_width", margin=0)
        roots |= {f"plot{n}": plot for n, plot in enumerate(self._curves.plots)}
        roots |= {"network": self._picture.plot, "drawing": self._drawing}
        self._texts["message"].text = self._parts.message(_WELCOME, "hint")
        self._write()
        for name, root in roots.items():
            root.update(name=name, css_classes=[name])
            document.add_root(root)
        document.title = f"{problem.name}: hoplqg"
        document.template = _TEMPLATES.get_template("page.html")
        document.template_variables.update(
            name=problem.name,
            heading=self._heading(),
            names=set(roots),
            titles=self._curves.titles,
            axis=f"time in {problem.time_unit}" if problem.sample_time else "steps",
        )
        document.config.update(reconnect_session=False, notify_connection_status=False)
        drawn = CustomJS(code=_WHEN_DRAWN, args={"drawing": self._drawing})
        self._drawing.js_on_change("active", drawn)
        document.js_on_event("document_ready", drawn)
        lost = CustomJS(code="document.body.classList.add('disconnected')")
        document.js_on_event("connection_lost", lost)
        frame = _SPARING_FRAME if live.pace > _FAST else _FRAME
        document.add_periodic_callback(self._refresh, int(1000 * frame))

    def _refresh(self) -> None:
        news = self._replies or (self._live.ending and not self._controls.widgets["stop"].disabled)
        if self._drawing.active and not news:
            return
        self._curves.stream()
        if news or monotonic() > self._written + _WORDS_EVERY:
            self._written = monotonic()
            self._picture.refresh()
            self._write()
        self._drawing.active = not self._live.ending

    def _write(self) -> None:
        live, parts, texts = self._live, self._parts, self._texts
        texts["figures"].text = parts.figures(self._figures())
        texts["log"].text = parts.log(list(reversed(live.log)), ACTIONS, not live.ending)
        for n, key in enumerate(self._curves.keys()):
            texts[f"key{n}"].text = parts.key(key)
        if self._picture.is_map:
            texts["extremes"].text = parts.extremes(self._extremes())
        if self._replies:
            sentence, done = self._replies.pop()
            texts["message"].text = parts.message(sentence, "good" if done else "bad")
        if live.ending:
            status, cause = live.ending
            ended = cause or f"The run {'has ended' if status == 'done' else 'was interrupted'}."
            sentence = f"{ended} The terminal has its results, and {live.folder} its recording."
            texts["message"].text = parts.message(sentence, "bad" if cause else "hint")
            for widget in self._controls.widgets.values():
                widget.disabled = True

    def _heading(self) -> str:
        plan, pace = self._live.plan, self._live.pace
        controller, settings = plan.controller, plan.settings
        law = (
            "your policies"
            if plan.problem.policies
            else law_name(controller.law, controller.optimal)
        )
        where = "in real time, a process each" if settings.rate else "in memory"
        players = counted(plan.problem.players, "player")
        return f"{players} {where} · {law} · {pace:.4g} steps a second · seed {settings.seed}"

    def _figures(self) -> list[tuple[str, str, str]]:
        """Return the figures at the top, each with its name and a remark."""
        live, settings, problem = self._live, self._live.plan.settings, self._live.plan.problem
        length = "until stopped" if settings.steps == MAX_STEPS else f"of {settings.steps:,}"
        cost, exact = live.cost_so_far, live.exact_cost
        against = f"{change(cost, exact)} than exact" if cost and exact and cost != exact else ""
        share = live.missed / max(1, live.steps * problem.players)
        missed = "Missed deadlines" if settings.rate else "Missing inputs"
        return [
            ("Step", f"{live.steps:,}", "ended" if live.ending else length),
            ("Cost so far", number(cost, 4), against.replace("as much than", "the")),
            ("Exact cost", number(exact, 4), "from noise alone"),
            (missed, f"{live.missed:,}", f"{100 * share:.2g}% of inputs"),
        ]

    def _extremes(self) -> list[tuple[str, str, str]]:
        """Return the costliest players of late, and the cheapest."""
        costs, label = self._live.player_costs, self._live.plan.problem.label
        order, median = np.argsort(-costs).tolist(), float(np.median(costs))
        return [
            (label(n + 1), number(costs[n], 3), change(costs[n], median))
            for n in (*order[:_EXTREMES], order[-1])
        ]
