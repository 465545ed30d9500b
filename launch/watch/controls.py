"""The fields and buttons that steer the run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.inputs import Select, TextInput

from hoplqg.arrays import owners
from hoplqg.errors import InputError
from hoplqg.problem.signals import Signal

from ..reports.style import short, short_name
from . import requests
from .live import LiveRun, Reply
from .network import Picture
from .requests import Asked, Link, link_name, loadable

_LISTED = 100
"""Of more links or states than this, a list offers only those of the chosen player."""
_ALL = "all"


class Controls:
    """One page's controls.

    Attributes
    ----------
    widgets
        By the names under which the page's template places them.
    """

    def __init__(self, live: LiveRun, picture: Picture, reply: Reply) -> None:
        self._live, self._picture, self._reply = live, picture, reply
        self._problem = problem = live.plan.problem
        self.widgets: dict[str, Any] = {}
        self._add_players()
        self._add_loads()
        if live.plan.links:
            self._add_links()
        if problem.tracking:
            self._add_set_points(problem.tracking.outputs.tolist())
        self._button("stop", "Stop the run", requests.stop)
        picture.plot.on_event(Tap, self._tapped)
        self._follow_player()

    def _add_players(self) -> None:
        problem, middle = self._problem, str((self._problem.players + 1) // 2)
        if self._picture.is_map:
            self.widgets["player"] = TextInput(value=middle, placeholder="name or number")
        else:
            names: list[Any] = [
                (str(n + 1), short_name(problem, n)) for n in range(problem.players)
            ]
            self.widgets["player"] = Select(options=names, value=middle)
        self.widgets["player"].on_change("value", lambda attr, old, new: self._follow_player())
        for request in (requests.stall, requests.resume, requests.crash, requests.restart):
            self._button(request.__name__, request.__name__.title(), request, self._player)

    def _add_links(self) -> None:
        self.widgets["link"] = Select()
        self.widgets["link"].on_change("value", lambda attr, old, new: self._highlight())
        self._button("cut", "Cut", requests.cut, self._link)
        self._button("mend", "Mend", requests.mend, self._link)
        self._button("slow", "Slow", requests.slow, self._link, self._field("delay", "3"))
        self._button("lose", "Lose", requests.lose, self._link, self._field("loss", "30"))

    def _add_set_points(self, held: list[int]) -> None:
        def offer_present_value() -> None:
            now = self._live.plan.problem.setpoints_at(np.array([self._live.now]))[0]
            self.widgets["target"].value = f"{now[int(output.value)]:g}"

        output = self.widgets["output"] = Select(
            options=_options(held, partial(self._problem.signal, "y")), value=str(held[0])
        )
        output.on_change("value", lambda attr, old, new: offer_present_value())
        target = self._field("target", "")
        self._button("set", "Set", requests.set_point, lambda: int(output.value), target)
        offer_present_value()

    def _add_loads(self) -> None:
        """At first it offers a push of about the size of the noise.

        That is on the first disturbance if there is one, and otherwise on the noisiest state.
        """
        problem = self._problem
        spread = np.sqrt(problem.plant.W.diagonal())
        on = noisiest = int(spread.argmax())
        effect = 1 if problem.hold is None else problem.hold[noisiest, noisiest]
        if problem.disturbances:
            on, effect = len(spread), abs(problem.disturbances[0].true_effect).max()
        usual = float(f"{spread[noisiest] / (abs(effect) or 1):.1g}") or 1
        state = self.widgets["state"] = Select(value=str(on))
        fields = self._field("load", f"{usual:g}"), self._field("lasting", "20", "any")
        self._button("add", "Add", requests.add_load, lambda: int(state.value), *fields)
        self._button("remove", "Remove", requests.end_loads)

    def _field(self, name: str, text: str, placeholder: str = "") -> Callable[[], str]:
        field = self.widgets[name] = TextInput(value=text, placeholder=placeholder)
        return lambda: str(field.value)

    def _button(
        self, name: str, label: str, request: Callable[..., Asked], *readers: Callable[[], object]
    ) -> None:
        """On a click, the request gets the run and what the readers find in the fields."""

        def click() -> None:
            try:
                given = [read() for read in readers]
            except InputError as error:
                self._reply(f"{error} Nothing was changed.", False)
            else:
                self._live.ask(partial(request, self._live, *given), self._reply)

        self.widgets[name] = Button(label=label)
        self.widgets[name].on_click(click)

    def _player(self) -> int:
        return self._problem.number(self.widgets["player"].value)

    def _link(self) -> Link:
        if "link" not in self.widgets or self.widgets["link"].value == _ALL:
            return None
        return self._live.plan.links[int(self.widgets["link"].value)]

    def _tapped(self, tap: Any) -> None:
        found = self._picture.nearest(tap.x, tap.y)
        if isinstance(found, int):
            self.widgets["player"].value = str(found)
        elif found:
            self.widgets["link"].value = str(self._live.plan.links.index(found))

    def _follow_player(self) -> None:
        """Fill the lists of links and states, which on a large network go by the chosen player."""
        problem, links = self._problem, self._live.plan.links
        try:
            player = self._player()
        except InputError as error:
            self._reply(str(error), False)
            return
        if links:
            near = [n for n, link in enumerate(links) if player in link or len(links) <= _LISTED]
            options = [(str(n), link_name(problem, links[n])) for n in near]
            _offer(self.widgets["link"], [*options, (_ALL, link_name(problem, None))])
        owner = owners(problem.states) + 1
        states = np.flatnonzero((owner == player) | (len(owner) <= _LISTED)).tolist()
        places = [*range(len(owner), len(owner) + len(problem.disturbances)), *(states or [0])]
        _offer(self.widgets["state"], _options(places, partial(loadable, problem)))
        self._highlight()

    def _highlight(self) -> None:
        try:
            self._picture.choose(self._player(), self._link())
        except InputError:
            self._picture.choose(None, self._link())


def _options(indices: list[int], signal: Callable[[int], Signal]) -> list[Any]:
    return [(str(index), short(str(signal(index)), 40)) for index in indices]


def _offer(select: Select, options: list[Any]) -> None:
    select.options = options
    if select.value not in dict(options):
        select.value = options[0][0]
