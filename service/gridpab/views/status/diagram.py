"""Lays out the grid around a branch in SVG pixels, for the page and for `compute`.

The flow runs down the middle. From the top, the rows are: plants and controls, the neighbours of
the sending end, the two ends, and the same again in reverse.
"""

import math
import textwrap
from dataclasses import dataclass
from importlib.resources import files

from markupsafe import Markup

from gridpab.explain.surroundings import MOST_ON_A_SIDE, Actor, Surroundings
from gridpab.phrases import counted
from gridpab.views.printable import printable
from gridpab.views.status.chart import Pixel
from gridpab.views.status.figures import mw_at_most
from gridpab.views.status.templating import TEMPLATES

WIDTH, HEIGHT = 580, 380
STYLE = files(__package__).joinpath("diagram.css").read_text(encoding="utf-8")
_ACTORS_Y, _NEIGHBOURS_Y, _END_Y = 30, 96, 148
_ACTOR_HALF_HEIGHT = 27
_LETTERS_A_LINE = 78
_HEAVY = 0.5
_BOW, _DETOUR = 30, 180


@dataclass(frozen=True)
class Wire:
    path: str
    style: str = ""
    lost_at: Pixel | None = None


@dataclass(frozen=True)
class Tag:
    at: Pixel
    actor: Actor
    action: str
    remark: str


@dataclass(frozen=True)
class Diagram:
    title: str
    buses: list[tuple[Pixel, str]]
    wires: list[Wire]
    tags: list[Tag]
    left_out: int
    top: float
    bottom: float
    width: int = WIDTH
    height: int = HEIGHT
    start_y: int = _END_Y


def lay_out(around: Surroundings) -> Diagram:
    places: dict[int, Pixel] = {}
    tags, wires = [], []
    for side, top, way in zip(around.sides, (0, HEIGHT), (1, -1), strict=True):
        places[side.end] = WIDTH / 2, top + way * _END_Y
        # A lead to the end itself passes between the neighbours, so none stands in the middle.
        count = len(side.neighbours)
        row = _spread(count + count % 2, top + way * _NEIGHBOURS_Y)
        places |= zip(side.neighbours, row, strict=False)
        actors = sorted(side.actors, key=lambda actor: places[actor.bus][0])
        for actor, (x, y) in zip(actors, _spread(len(actors), top + way * _ACTORS_Y), strict=True):
            tags.append(Tag((x, y), actor, _action(actor), _remark(actor)))
            if actor.hops is not None:
                to_x, to_y = places[actor.bus]
                turn_y = top + way * (_NEIGHBOURS_Y - 16)
                path = f"M{x} {y + way * _ACTOR_HALF_HEIGHT}L{to_x} {turn_y}V{to_y}"
                wires.append(Wire(path, "far" if actor.hops else ""))
    wires += [_line(places[start], places[end], lost) for start, end, lost in around.lines]
    buses = [(at, around.buses[bus]) for bus, at in places.items()]
    rows_y = [y for _, y in [*places.values(), *(tag.at for tag in tags)]]
    view = min(rows_y) - _ACTORS_Y, max(rows_y) + _ACTORS_Y
    return Diagram(around.title, buses, wires, tags, around.actors_left_out, *view)


def as_file(around: Surroundings, heading: str, cause: str) -> str:
    """The picture as an SVG document, with its caption."""
    caption = [
        line
        for text in (heading, cause)
        for line in textwrap.wrap(printable(text), _LETTERS_A_LINE)
    ]
    template = TEMPLATES.get_template("diagram.svg")
    return template.render(diagram=lay_out(around), caption=caption, own_style=Markup(STYLE))


def _spread(count: int, y: float) -> list[Pixel]:
    step = WIDTH / MOST_ON_A_SIDE
    return [(WIDTH / 2 + (at - (count - 1) / 2) * step, y) for at in range(count)]


def _line(start: Pixel, end: Pixel, lost: bool) -> Wire:
    """It curves around the buses that it would pass through, lest it seem to end there."""
    (x1, y1), (x2, y2) = sorted((start, end), key=lambda at: at[1])
    pulls = [(x1, y1), (x2, y2)]
    if y1 == y2:
        pulls = [(x, y + math.copysign(_BOW, HEIGHT / 2 - y)) for x, y in pulls]
    elif y1 < HEIGHT / 2 < y2:
        first, second = x1 - WIDTH / 2, x2 - WIDTH / 2
        pulls = [
            (WIDTH / 2 + math.copysign(_DETOUR, first or second or -1), HEIGHT / 2 + _BOW),
            (WIDTH / 2 + math.copysign(_DETOUR, second or first or -1), HEIGHT / 2 - _BOW),
        ]
    (a, b), (c, d) = pulls
    path = f"M{x1} {y1}C{a} {b} {c} {d} {x2} {y2}"
    middle = (x1 + 3 * (a + c) + x2) / 8, (y1 + 3 * (b + d) + y2) / 8
    return Wire(path, "tripped", middle) if lost else Wire(path)


def _action(actor: Actor) -> str:
    arrow = "▲" if actor.way == "up" else "▼"
    if actor.pushes:
        force = "hard" if actor.size >= _HEAVY else "a bit"
        return f"{arrow} {'a rise' if actor.way == 'up' else 'a fall'} pushes {force}"
    return f"{arrow} {mw_at_most(actor.size)}{'°' if actor.kind == 'shifter' else ' MW'} relieves"


def _remark(actor: Actor) -> str:
    if actor.hops is None:
        return f"{actor.kind}, other island"
    return f"{actor.kind}, {counted(actor.hops, 'bus')} away" if actor.hops else actor.kind
