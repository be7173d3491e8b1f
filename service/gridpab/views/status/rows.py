"""The rows of the page's tables of limits and of plants, those that matter now first."""

from dataclasses import dataclass

from gridpab.explain.limits import foreseen, limit_key
from gridpab.messages.boundaries import Boundary
from gridpab.runtime.status import Status, known_boundaries
from gridpab.views.status.report import Report, ShownPlant

_LETTERS = "abcdefghijklmnopqrstuvwxyz"


@dataclass(frozen=True)
class LimitMember:
    """`room_mw` is as `Position.way_to` gives it, or None without a live point."""

    label: str
    boundary: Boundary
    room_mw: float | None
    in_set: bool
    plants: list[str]

    @property
    def cause(self) -> str:
        is_crossed = self.room_mw is not None and self.room_mw < 0
        is_empty = not any(self.boundary.coefficients)
        return self.boundary.cause if is_crossed or is_empty else foreseen(self.boundary.cause)

    @property
    def terms(self) -> list[tuple[float, str]]:
        terms = zip(self.boundary.coefficients, self.plants, strict=True)
        return sorted((term for term in terms if term[0]), key=lambda term: -abs(term[0]))


@dataclass(frozen=True)
class LimitRow:
    """`boundary` and `room_mw` are those of the nearest member.

    `share` of the window crosses the member that excludes most.
    """

    label: str
    key: tuple[str, ...]
    members: list[LimitMember]
    boundary: Boundary
    room_mw: float | None
    share: float | None


@dataclass(frozen=True)
class PlantRow:
    """A plant `is_mover` if it takes part in the least move to the nearest limit."""

    plant: ShownPlant
    output_mw: float | None
    curtail_mw: float
    limits_mw: tuple[float, float] | None
    is_mover: bool


def limit_rows(report: Report, status: Status) -> list[LimitRow]:
    found, live = report.boundary_set, status.present_point
    in_set = found.boundaries if found else []
    nearest = report.room.boundary if live and report.room else None
    crossed = live.verdict.boundary if live and live.verdict else None
    # Method `milp` gives blends that share an id with a facet, but not its slope.
    distinct: dict[object, Boundary] = {}
    for each in [*known_boundaries(found), *filter(None, [nearest, crossed])]:
        distinct.setdefault(_identity(each), each)

    def room_mw(boundary: Boundary) -> float | None:
        if not (live and live.position):
            return None
        mw = round(live.position.way_to(boundary.coefficients, boundary.limit_mw)[0], 6)
        return mw if report.state == "outside" else max(mw, 0.0)

    rooms_mw = {key: room_mw(each) for key, each in distinct.items()}
    headline = nearest and _identity(nearest)
    groups: dict[tuple[str, ...], list[object]] = {}
    for key in sorted(distinct, key=lambda key: (key != headline, rooms_mw[key] or 0)):
        groups.setdefault(limit_key(distinct[key]), []).append(key)
    plants, published = [plant.id for plant in report.plants], set(map(_identity, in_set))
    rows = []
    for rank, (name, keys) in enumerate(groups.items(), 1):
        labels = [f"{rank}{_letter(at) * (len(keys) > 1)}" for at in range(len(keys))]
        members = [
            LimitMember(label, distinct[key], rooms_mw[key], key in published, plants)
            for label, key in zip(labels, keys, strict=True)
        ]
        counts = [each.boundary.excludes for each in members if each.in_set]
        share = max(counts) / found.odps.total if found and counts and found.odps.total else None
        rows.append(
            LimitRow(str(rank), name, members, members[0].boundary, members[0].room_mw, share)
        )
    return rows


def plant_rows(report: Report, status: Status) -> list[PlantRow]:
    """After those that need attention come those whose error has used up the most room."""
    box = report.boundary_set.do_not_exceed if report.boundary_set else None
    room = report.room if status.present_point else None
    weights = room.boundary.coefficients if room and room.boundary else [0.0] * len(report.plants)
    ranked = []
    for at, plant in enumerate(report.plants):
        row = PlantRow(
            plant,
            output_mw=None if plant.error_mw is None else plant.forecast_mw + plant.error_mw,
            curtail_mw=report.advice.curtail_mw.get(plant.id, 0.0) if report.advice else 0.0,
            limits_mw=(box.lower_mw[at], box.upper_mw[at]) if box and box.exists else None,
            is_mover=report.state != "outside" and room is not None and plant.id in room.moves_mw,
        )
        marks = plant.flaw, row.is_mover, plant.held_s, plant.past_limit
        used_mw = weights[at] * (plant.error_mw or 0)
        ranked.append(((-row.curtail_mw, *(not mark for mark in marks), -used_mw), row))
    return [row for _, row in sorted(ranked, key=lambda each: each[0])]


def _identity(boundary: Boundary) -> object:
    return boundary.id, tuple(round(weight, 6) for weight in boundary.coefficients)


def _letter(at: int) -> str:
    return _LETTERS[at] if at < len(_LETTERS) else f".{at + 1}"
