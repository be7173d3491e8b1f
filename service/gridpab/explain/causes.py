"""Reads a facet's multipliers as the branches and reserves behind it."""

from collections.abc import Callable
from hashlib import blake2b
from typing import Literal, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from gridpab.arrays import Bools, Floats, Ints
from gridpab.explain.losses import after_the_loss
from gridpab.grid.model import Grid
from gridpab.messages.boundaries import Boundary, Limit
from gridpab.model.controls import ControlKind, Controls
from gridpab.model.facet import Facet
from gridpab.model.problem import Problem
from gridpab.phrases import listed

MOST_RESERVES_LISTED = 64
_MOST_NAMED = 3
_DIGITS = 10
_LEAST_SHOWN_MW = 0.05
# Building a whole list in one call is several times quicker than one by one.
_LIMITS = TypeAdapter(list[Limit])


class ControlWords(NamedTuple):
    """How a control is named from its id, and how advice asks for more of it."""

    label: Callable[[Grid, str], str]
    need: str


CONTROL_WORDS: dict[ControlKind, ControlWords] = {
    "reserve": ControlWords(Grid.unit_label, "{} MW more {}ward reserve (for example at {})"),
    "link": ControlWords(lambda _, name: f"link {name}", "{} MW more {}ward range on {}"),
    "shifter": ControlWords(
        lambda grid, name: f"the phase shifter on {grid.branch_label(grid.branches.by_id[name])}",
        "{} degrees more {}ward range on {}",
    ),
}


class Wording:
    """Describes a facet, and keeps the parts that stay the same when the base point moves."""

    def __init__(self, problem: Problem, facet: Facet) -> None:
        prices = self._prices = facet.lever_prices
        levers = problem.constraints.levers
        # Each control upward, then each downward.
        relief = np.append(-prices[levers.up], prices[levers.down]).round(_DIGITS)
        gives = np.append(levers.raises[levers.up], levers.lowers[levers.down])
        self._used = np.flatnonzero((relief > 0) & gives)
        self._relief = relief[self._used]
        self._shown = (self._relief / np.tile(problem.controls.per_mw, 2)[self._used]).round(
            _DIGITS
        )
        self._coefficients = (facet.coefficients.round(_DIGITS) + 0.0).tolist()
        self._reserves: dict[int, Limit] = {}
        self._id: str | None = None

    def fits(self, facet: Facet) -> bool:
        """True for the facet that it was made for, wherever that has been carried."""
        return facet.lever_prices is self._prices

    def boundary(self, problem: Problem, facet: Facet) -> Boundary:
        grid_limits = [describe_limit(problem, *each) for each in _heaviest_first(problem, facet)]
        held_mw = np.append(problem.controls.up_mw, problem.controls.down_mw)[self._used]
        order = np.lexsort((-held_mw, -self._relief))
        held = order[held_mw[order] > 0]
        if grid_limits:
            cause = _listing([phrase for _, phrase in grid_limits])
            cause += _at_their_ends(problem, self._used[held]) or ", and no reserve can relieve it"
            cause += _deficits(problem, facet)
        else:
            constraints = problem.constraints
            island = np.tile(constraints.supplied_island[constraints.levers.up], 2)[self._used]
            supplies = island < constraints.island_count
            cause = _shortage(problem, facet, float(held_mw[supplies].sum()))
            cause += _deficits(problem, facet, float(held_mw[supplies].sum()))
            cause += _at_their_ends(problem, self._used[held[~supplies[held]]])
        if not facet.coefficients.any():
            cause = f"No forecast error can be dispatched: {cause}"
        limits = [limit for limit, _ in grid_limits]
        self._id = self._id or _identify(problem, facet, limits)
        # On a large grid, units that are off would crowd out those whose reserve ran out.
        can_go = (held_mw[order] <= 0) & (np.arange(len(order)) > 0)
        shown = order[np.sort(np.argsort(can_go, kind="stable")[:MOST_RESERVES_LISTED])].tolist()
        return Boundary(
            id=self._id,
            coefficients=self._coefficients,
            limit_mw=round(facet.limit_mw, _DIGITS - 2) + 0.0,
            cause=f"{cause[0].upper()}{cause[1:]}.",
            limits=limits + self._reserve_limits(problem.controls, shown),
            reserves_omitted=len(order) - len(shown),
        )

    def _reserve_limits(self, controls: Controls, shown: list[int]) -> list[Limit]:
        if new := [at for at in shown if at not in self._reserves]:
            count = len(controls.id)
            fields = [
                {
                    "kind": controls.kind[at % count],
                    "id": controls.id[at % count],
                    "direction": "up" if at < count else "down",
                    "relief_mw_per_mw": mw,
                }
                for at, mw in zip(self._used[new].tolist(), self._shown[new].tolist(), strict=True)
            ]
            self._reserves.update(zip(new, _LIMITS.validate_python(fields), strict=True))
        return [self._reserves[at] for at in shown]


def _heaviest_first(problem: Problem, facet: Facet) -> list[tuple[int, float]]:
    """Keys and weights. A rating's tangents count as one limit, since they move with it."""
    by_limit: dict[object, tuple[int, float]] = {}
    for key, weight in zip(facet.keys.tolist(), facet.weights.tolist(), strict=True):
        limit = problem.constraints.limits.decode(key)
        by_limit[limit] = key, weight + by_limit.get(limit, (key, 0.0))[1]
    return sorted(by_limit.values(), key=lambda each: -each[1])


def describe_limit(problem: Problem, key: int, relief: float = 1.0) -> tuple[Limit, str]:
    """The limit with this key, and a clause which says that it is reached."""
    limits, grid = problem.constraints.limits, problem.grid
    contingency, row, reverse = limits.decode(key)
    kind, name = limits.quantities.kind[row], limits.quantities.id[row]
    element, lost = int(limits.quantities.element[row]), None
    direction: Literal["forward", "reverse", "up"] = "reverse" if reverse else "forward"
    assert kind != "output" and kind != "component"
    match kind:
        case "budget":
            direction, relief = "up", relief / problem.constraints.levers.dearest
            phrase = f"the redispatch budget of {problem.base_point.redispatch_budget:g} is spent"
        case "interface":
            given = problem.base_point.interfaces[element]
            bound = f"minimum of {given.min_mw:g}" if reverse else f"maximum of {given.max_mw:g}"
            phrase = f"interface {name} reaches its {bound} MW"
        case "branch":
            start, end = [grid.from_bus[element], grid.to_bus[element]][:: -1 if reverse else 1]
            phrase = (
                f"the flow from {grid.bus_label(start)} to {grid.bus_label(end)} "
                f"on {grid.branch_label(element)} reaches its "
            )
            phrase += _rating(problem, element, emergency=contingency >= 0)
    if contingency >= 0:
        lost = problem.contingencies.losses[contingency].id
        phrase += f" {after_the_loss(problem, contingency)}"
    relief = round(relief, _DIGITS)
    return Limit(
        kind=kind, id=name, direction=direction, contingency=lost, relief_mw_per_mw=relief
    ), phrase


def _rating(problem: Problem, branch: int, *, emergency: bool) -> str:
    ratings, unit = problem.placement.ratings, "MVA" if problem.flow_model == "ac" else "MW"
    rating_mw = ratings.emergency_mw if emergency else ratings.normal_mw
    phrase = f"{rating_mw[branch]:g} {unit} {'emergency ' * emergency}rating"
    taken = [f"a margin of {ratings.margin_mw[branch]:g} {unit}"] * bool(ratings.margin_mw[branch])
    if mvar := abs(ratings.reactive_mvar[branch]):
        taken.append(f"the share of {mvar:.1f} Mvar")
    return f"{phrase}, less {' and '.join(taken)}" + "," * emergency if taken else phrase


def _at_their_ends(problem: Problem, used: Ints) -> str:
    kinds, ids, clauses = problem.controls.kind, problem.controls.id, []
    for way, rows in (("up", used[used < len(ids)]), ("down", used[used >= len(ids)] - len(ids))):
        # Links and shifters are few, and would be lost among the units.
        if kinds[-1:] not in ([], ["reserve"]):
            rows = np.array(sorted(rows, key=lambda at: kinds[at] == "reserve"), dtype=np.int64)
        names = [CONTROL_WORDS[kinds[at]].label(problem.grid, ids[at]) for at in rows[:_MOST_NAMED]]
        if names:
            clauses.append(f"{_listing(names + [''] * (len(rows) - len(names)))} fully {way}")
    return f", with {' and '.join(clauses)}" if clauses else ""


def _shortage(problem: Problem, facet: Facet, held_mw: float) -> str:
    way = "downward" if facet.balance[np.abs(facet.balance).argmax()] > 0 else "upward"
    where = ""
    if len(references := problem.topology.reference_bus[problem.constraints.islands]) > 1:
        labels = [problem.grid.bus_label(row) for row in references[_counted(facet.balance)]]
        where = f" in the island of {_listing(labels)}"
    if len(set(np.sign(facet.balance[_counted(facet.balance)]))) > 1:
        way = "upward and downward"
    if not held_mw:
        return f"there is no {way} reserve{where}"
    return f"all {held_mw:.1f} MW of {way} reserve{where} are used up"


def _deficits(problem: Problem, facet: Facet, used_up_mw: float = 0.0) -> str:
    """What the islands behind this facet lack, or have too much of, before any error."""
    constraints = problem.constraints
    deficit_mw = problem.balance.deficit_mw[constraints.islands]
    if not deficit_mw.any():
        return ""
    # With limits on flows, the multipliers of the balances vary with the reference bus.
    inputs = np.abs(np.append(facet.lever_prices, facet.coefficients))
    concerned = _counted(np.abs(constraints.balance) @ inputs if len(facet.keys) else facet.balance)
    clause = ""
    for name, sign in (("deficit", 1), ("surplus", -1)):
        share_mw = (sign * deficit_mw).clip(0) * concerned
        if (mw := share_mw.sum()) < _LEAST_SHOWN_MW:
            continue
        if mw <= used_up_mw and (sign * facet.balance[share_mw > 0] < 0).all():
            clause += f", {mw:.1f} MW of them on the base point's {name}"
        else:
            clause += f", given the base point's {name} of {mw:.1f} MW"
    return clause


def _identify(problem: Problem, facet: Facet, limits: list[Limit]) -> str:
    """The cause is the limits reached and the controls still free to move, which set the slope."""
    parts = sorted(repr((each.kind, each.id, each.direction, each.contingency)) for each in limits)
    if not limits:
        for at in np.flatnonzero(_counted(facet.balance)).tolist():
            reference = problem.topology.reference_bus[problem.constraints.islands[at]]
            parts.append(
                repr((problem.grid.network.buses[reference].id, bool(facet.balance[at] > 0)))
            )
        stem = "reserve-down" if facet.balance.sum() > 0 else "reserve-up"
    else:
        effects = problem.constraints.rows(facet.keys).levers
        first_by_effect: dict[bytes, str] = {}
        up, down = problem.constraints.levers.up, problem.constraints.levers.down
        for levers in [up] if up is down else [up, down]:
            free = np.flatnonzero(facet.lever_prices[levers] == 0)
            columns = np.ascontiguousarray(effects[:, levers[free]].T.round(7) + 0.0)
            for at, column in zip(free.tolist(), columns, strict=True):
                effect, name = column.tobytes(), problem.controls.id[at]
                first_by_effect[effect] = min(name, first_by_effect.get(effect, name))
        parts += sorted(first_by_effect.values())
        stem = min(each.kind for each in limits)
    return f"{stem}-{blake2b(repr(parts).encode(), digest_size=5).hexdigest()}"


def _counted(balance: Floats) -> Bools:
    return np.abs(balance) > 10.0**-_DIGITS


def _listing(names: list[str]) -> str:
    return listed(names, _MOST_NAMED, last=" and ")
