"""The picture of the network, with each link's state and each player's. A large one is a map."""

from collections import defaultdict
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, Range1d, Segment
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import YlGnBu9
from bokeh.plotting import figure

from hoplqg.arrays import Array
from hoplqg.faults import Crash, Delay, Fault, LinkFault, Loss, Outage, PlayerFault, Stall

from ..reports.network import MOST_DRAWN_PLAYERS, places
from ..reports.style import FAULT, GREY, INK, colour, short_name
from .curves import update
from .live import LiveRun
from .requests import Link

_WIDTH, _HEIGHT = 330, 270
"""In pixels, which are also the picture's units."""
_AMBER, _CHOSEN = "#c77700", "#ffe9a8"
_DOWN = "cut", "stalled", "crashed"
_BOW = 11
_MOST_LINKS = 5000
"""A map with more draws only those that have a fault."""
_LATE = 0.1
"""A player that misses more than this share of its deadlines is called late."""


class Picture:
    """One page's picture. Call :meth:`refresh` now and then."""

    def __init__(self, live: LiveRun) -> None:
        self._live, self._problem, self._links = live, live.plan.problem, live.plan.links
        players = self._problem.players
        self.is_map = players > MOST_DRAWN_PLAYERS
        self._spots = _fitted(places(live.plan.network)) if self.is_map else _circle(players)
        self._size = min(30.0, (0.62 * _HEIGHT / players**0.5) if self.is_map else 420 / players)
        self._sources = {name: ColumnDataSource() for name in ("links", "players", "halo", "glow")}
        self._heat, self._mesh = ColumnDataSource(), Segment(line_alpha=0.6)
        self._scale = LinearColorMapper(palette=YlGnBu9[::-1][1:], low=0)
        self.refresh()
        self.choose(None, None)
        height = min(_HEIGHT, int(np.ptp(self._spots[:, 1])) + 110)
        self.plot: Any = figure(
            x_range=Range1d(start=-_WIDTH / 2, end=_WIDTH / 2),
            y_range=Range1d(start=-height / 2, end=height / 2),
            frame_width=_WIDTH,
            frame_height=height,
            min_border=0,
            tools="",
            toolbar_location=None,
            outline_line_color=None,
            x_axis_type=None,
            y_axis_type=None,
        )
        self._draw()

    def nearest(self, x: float, y: float) -> int | Link:
        """Return the number of the player at a point, or the link there."""
        middles = [] if self.is_map else [self._arc(link)[4] for link in self._links]
        index = int(np.linalg.norm(np.array([*self._spots, *middles]) - [x, y], axis=1).argmin())
        return index + 1 if index < len(self._spots) else self._links[index - len(self._spots)]

    def choose(self, player: int | None, link: Link) -> None:
        """Highlight the player and the link on which the buttons act."""
        x, y = self._spots[[player - 1] if player else []].T.tolist()
        update(self._sources["halo"], x=x, y=y)
        arcs = [self._arc(link).T.tolist()] if link else []
        update(self._sources["glow"], xs=[arc[0] for arc in arcs], ys=[arc[1] for arc in arcs])

    def refresh(self) -> None:
        links, players = self._states()
        self._show_links(links)
        self._show_players(players)
        if self.is_map:
            costs = np.nan_to_num(self._live.player_costs).astype(np.float32)
            # One player's trouble must not wash out the rest, so the scale goes by the median.
            self._scale.high = float(f"{4 * np.median(costs) or costs.max():.1g}") or 1
            if self._heat.data:
                self._heat.data["cost"] = costs
            else:
                names = [self._problem.label(n + 1) for n in range(len(costs))]
                x, y = self._spots.T
                self._heat.data = {"x": x, "y": y, "name": names, "cost": costs}

    def _states(self) -> tuple[dict[Link, list[str]], dict[int | None, list[str]]]:
        """Return what is wrong with each link and each player. Under None is what ails them all."""
        links: dict[Link, list[str]] = defaultdict(list)
        players: dict[int | None, list[str]] = defaultdict(list)
        for fault in self._live.acting().values():
            if isinstance(fault, LinkFault):
                links[fault.ends(self._problem)].append(_word(fault))
            elif isinstance(fault, PlayerFault):
                players[self._problem.number(fault.player) if fault.player else None].append(
                    _word(fault)
                )
        if self._live.plan.settings.rate:
            for index in np.flatnonzero(self._live.player_misses > _LATE).tolist():
                players.setdefault(index + 1, ["late"])
        return links, players

    def _show_links(self, states: dict[Link, list[str]]) -> None:
        shown = [link for link in states if link] if self.is_map else self._links
        words = [states[link] + states[None] for link in shown]
        arcs = np.reshape([self._arc(link) for link in shown], (-1, 9, 2))
        (x, y), (dx, dy) = arcs[:, 4].T, (arcs[:, -1] - arcs[:, 0]).T
        aside = 20 / np.hypot(dx, dy)
        update(
            self._sources["links"],
            xs=arcs[..., 0].tolist(),
            ys=arcs[..., 1].tolist(),
            x=x.tolist(),
            y=y.tolist(),
            angle=np.where(["cut" in each for each in words], 0, np.arctan2(-dx, dy)).tolist(),
            marker=["x" if "cut" in each else "triangle" for each in words],
            dash=["dotted" if "cut" in each else "solid" for each in words],
            ink=[_ink(each, GREY) for each in words],
            text=["cut" if "cut" in each else "\n".join(each) for each in words],
            text_x=(x - aside * dy).tolist(),
            text_y=(y + aside * dx).tolist(),
        )
        self._mesh.line_color = _ink(states[None], GREY)

    def _show_players(self, states: dict[int | None, list[str]]) -> None:
        everyone = range(1, self._problem.players + 1)
        shown = [n for n in everyone if not self.is_map or n in states or states.get(None)]
        words = [states[n] + states[None] for n in shown]
        down = [any(word in _DOWN for word in each) for each in words]
        x, y = self._spots[np.array(shown, int) - 1].T
        # On a map, many labels would hide it.
        quiet = self.is_map and len(shown) > 5
        names = [short_name(self._problem, n - 1) if self._problem.names else "" for n in shown]
        texts = [
            "\n".join(filter(None, [name, *each])) for name, each in zip(names, words, strict=True)
        ]
        update(
            self._sources["players"],
            x=x.tolist(),
            y=y.tolist(),
            number=list(map(str, shown)),
            fill=["white" if out else colour(n - 1) for n, out in zip(shown, down, strict=True)],
            digits=[FAULT if out else "white" for out in down],
            edge=[_ink(each, "white") for each in words],
            ink=[_ink(each, INK) for each in words],
            text=[""] * len(shown) if quiet else texts,
            text_x=(x * 1.12 if not self.is_map else x).tolist(),
            text_y=(y + np.where(y > 1, 1, -1) * (self._size / 2 + 7)).tolist(),
            side=["bottom" if height > 1 else "top" for height in y],
        )

    def _arc(self, link: tuple[int, int]) -> Array:
        """Return nine points of a link. It bows to its left, clear of the link that comes back."""
        start, end = self._spots[link[0] - 1], self._spots[link[1] - 1]
        along, span = np.linspace(0, 1, 9)[:, None], end - start
        left = span[::-1] * [-1, 1] * min(_BOW / np.hypot(*span), 0.15)
        return np.asarray(start + along * span + 4 * along * (1 - along) * left)

    def _draw(self) -> None:
        plot, size = self.plot, self._size
        links, players, halo, glow = self._sources.values()
        font: Any = {"text_font": {"value": "system-ui"}, "text_align": "center"}
        small: Any = font | {"text_font_size": "11px", "text_line_height": 1.0, "color": "ink"}
        if self.is_map:
            small["background_fill_color"] = "white"
        plot.multi_line("xs", "ys", source=glow, color=_CHOSEN, width=12, line_cap="round")
        plot.scatter("x", "y", source=halo, size=size + 14, color=_CHOSEN)
        if self.is_map:
            self._draw_map()
        plot.multi_line("xs", "ys", source=links, color="ink", width=2, line_dash="dash")
        marks: Any = {"marker": "marker", "angle": "angle", "size": min(10, size), "line_width": 2}
        plot.scatter("x", "y", source=links, color="ink", **marks)
        discs: Any = {"size": size, "line_color": "edge", "line_width": 2.5}
        plot.scatter("x", "y", source=players, fill_color=None if self.is_map else "fill", **discs)
        if not self.is_map:
            digits: Any = font | {"text_font_size": f"{0.45 * size:.0f}px", "color": "digits"}
            plot.text("x", "y", "number", source=players, text_baseline="middle", **digits)
        plot.text("text_x", "text_y", "text", source=links, text_baseline="middle", **small)
        plot.text("text_x", "text_y", "text", source=players, text_baseline="side", **small)

    def _draw_map(self) -> None:
        drawn = self._links if len(self._links) <= _MOST_LINKS else []
        ends = self._spots[np.array(drawn, int).reshape(-1, 2) - 1].reshape(-1, 4)
        columns: Any = dict(zip(("x0", "y0", "x1", "y1"), ends.T, strict=True))
        self.plot.add_glyph(ColumnDataSource(columns), self._mesh)
        heat: Any = {"field": "cost", "transform": self._scale}
        dots = self.plot.scatter("x", "y", source=self._heat, size=self._size, color=heat)
        self.plot.add_tools(HoverTool(renderers=[dots], tooltips="@name: @cost"))
        bar = ColorBar(color_mapper=self._scale, height=8, padding=8, title_text_font="system-ui")
        bar.update(title="each player's cost a step, of late", title_text_font_style="normal")
        self.plot.add_layout(bar, "below")


def _word(fault: Fault) -> str:
    match fault:
        case Outage():
            return "cut"
        case Delay():
            return f"+{fault.steps}"
        case Loss():
            return f"{100 * fault.probability:.3g}%"
        case Stall():
            return "stalled"
        case Crash():
            return "crashed"
    return fault.kind.replace("_", " ")


def _ink(words: list[str], sound: str) -> str:
    return FAULT if any(word in _DOWN for word in words) else _AMBER if words else sound


def _circle(players: int) -> Array:
    """Return places on an ellipse, clockwise from the top; two players stand side by side."""
    top = 0 if players % 2 else 0.5
    angles = np.pi / 2 - 2 * np.pi * (np.arange(players) - top) / players
    spots = np.column_stack([np.cos(angles), np.sin(angles)]) * [_WIDTH / 2 - 45, _HEIGHT / 2 - 42]
    return np.asarray(spots - (spots.max(axis=0) + spots.min(axis=0)) / 2)


def _fitted(spots: Array) -> Array:
    """Scale places to fill the picture."""
    centred = spots - (spots.max(axis=0) + spots.min(axis=0)) / 2
    room = np.array([_WIDTH, _HEIGHT]) / 2 - 14
    return np.asarray(centred / (abs(centred).max(axis=0) / room).max())
