"""Reads a facet's multipliers as the branches and reserves behind it."""

from hashlib import blake2b

import numpy as np
from pydantic import TypeAdapter

from gridpab.arrays import Bools, Floats, Ints
from gridpab.messages.boundaries import Boundary, Limit
from gridpab.model.facet import Facet
from gridpab.model.problem import Problem
from gridpab.phrases import listed

MOST_RESERVES_LISTED = 64
_MOST_NAMED = 3
_DIGITS = 10
# Building a whole list in one call is several times quicker than one by one.
_LIMITS = TypeAdapter(list[Limit])


class Wording:
    """Describes a facet, and keeps the parts that stay the same when the base point moves."""

    def __init__(self, problem: Problem, facet: Facet) -> None:
        prices = self._prices = facet.lever_prices
        relief = np.append(-prices[problem.up_lever], prices[problem.down_lever]).round(_DIGITS)
        self._used = np.flatnonzero(relief > 0)
        self._relief = relief[self._used]
        self._coefficients = (facet.coefficients.round(_DIGITS) + 0.0).tolist()
        self._reserves: dict[int, Limit] = {}
        self._id: str | None = None

    def fits(self, facet: Facet) -> bool:
        """True for the facet that it was made for, wherever that has been carried."""
        return facet.lever_prices is self._prices

    def boundary(self, problem: Problem, facet: Facet) -> Boundary:
        ranked = sorted(
            zip(facet.keys.tolist(), facet.weights.tolist(), strict=True), key=_heaviest
        )
        grid_limits = [describe_limit(problem, key, weight) for key, weight in ranked]
        held_mw = np.append(problem.reserve_up_mw, problem.reserve_down_mw)[self._used]
        order = np.lexsort((-held_mw, -self._relief))
        if grid_limits:
            phrases = [phrase for _, phrase in grid_limits]
            cause = _listing(phrases)
            cause += _reserves_clause(problem, self._used[order[held_mw[order] > 0]])
        else:
            cause = _shortage(problem, facet, float(held_mw.sum()))
        if not facet.coefficients.any():
            cause = f"No forecast error can be dispatched: {cause}"
        limits = [limit for limit, _ in grid_limits]
        self._id = self._id or _identify(problem, facet, limits)
        shown = order[:MOST_RESERVES_LISTED].tolist()
        return Boundary(
            id=self._id,
            coefficients=self._coefficients,
            limit_mw=round(facet.limit_mw, _DIGITS - 2) + 0.0,
            cause=f"{cause[0].upper()}{cause[1:]}.",
            limits=limits + self._reserve_limits(problem.unit_ids, shown),
            reserves_omitted=len(order) - len(shown),
        )

    def _reserve_limits(self, unit_ids: list[str], shown: list[int]) -> list[Limit]:
        if new := [at for at in shown if at not in self._reserves]:
            count = len(unit_ids)
            fields = [
                {
                    "kind": "reserve",
                    "id": unit_ids[at % count],
                    "direction": "up" if at < count else "down",
                    "relief_mw_per_mw": mw,
                }
                for at, mw in zip(self._used[new].tolist(), self._relief[new].tolist(), strict=True)
            ]
            self._reserves.update(zip(new, _LIMITS.validate_python(fields), strict=True))
        return [self._reserves[at] for at in shown]


def _heaviest(limit: tuple[int, float]) -> float:
    return -limit[1]


def describe_limit(problem: Problem, key: int, relief: float = 1.0) -> tuple[Limit, str]:
    """The limit with this key, and a clause which says that it is reached."""
    contingency, element, reverse = problem.constraints.limits.decode(key)
    grid, branch_count = problem.grid, len(problem.placement.rating_mw)
    lost = None
    if element == branch_count:
        relief = round(relief / problem.cost_per_budget_mw, _DIGITS)
        return (
            Limit(kind="budget", id="redispatch_budget", direction="up", relief_mw_per_mw=relief),
            f"the redispatch budget of {problem.base_point.redispatch_budget:g} is spent",
        )
    if element > branch_count:
        interface = problem.base_point.interfaces[element - branch_count - 1]
        name = interface.id
        bound = (
            f"minimum of {interface.min_mw:g}" if reverse else f"maximum of {interface.max_mw:g}"
        )
        phrase = f"interface {name} reaches its {bound} MW"
    else:
        name = grid.network.branches[element].id
        start, end = [grid.from_bus[element], grid.to_bus[element]][:: -1 if reverse else 1]
        phrase = (
            f"the flow from {grid.bus_label(start)} to {grid.bus_label(end)} "
            f"on {grid.branch_label(element)} reaches its "
        )
        if contingency < 0:
            phrase += f"{problem.placement.rating_mw[element]:g} MW rating"
        else:
            lost = problem.contingencies.ids[contingency]
            labels = [grid.branch_label(row) for row in problem.contingencies.branches[contingency]]
            phrase += f"{problem.placement.emergency_rating_mw[element]:g} MW emergency rating"
            phrase += f" after the loss of {_listing(labels)}"
            if problem.base_point.contingencies != "all":
                phrase += f" (contingency {lost})"
    limit = Limit(
        kind="interface" if element > branch_count else "branch",
        id=name,
        direction="reverse" if reverse else "forward",
        contingency=lost,
        relief_mw_per_mw=round(relief, _DIGITS),
    )
    return limit, phrase


def _reserves_clause(problem: Problem, used: Ints) -> str:
    units = problem.base_point.units
    clauses = []
    for way, rows in (("up", used[used < len(units)]), ("down", used[used >= len(units)])):
        names = [problem.grid.unit_label(units[at % len(units)].id) for at in rows[:_MOST_NAMED]]
        if names:
            unnamed = [""] * (len(rows) - len(names))
            clauses.append(f"{_listing(names + unnamed)} fully {way}")
    return f", with {' and '.join(clauses)}" if clauses else ", and no reserve can relieve it"


def _shortage(problem: Problem, facet: Facet, held_mw: float) -> str:
    way = "downward" if facet.balance[np.abs(facet.balance).argmax()] > 0 else "upward"
    where = ""
    if len(problem.islands) > 1:
        references = problem.topology.reference_bus[problem.islands[_counted(facet.balance)]]
        labels = [problem.grid.bus_label(row) for row in references]
        where = f" in the island of {_listing(labels)}"
    if len(set(np.sign(facet.balance[_counted(facet.balance)]))) > 1:
        way = "upward and downward"
    if not held_mw:
        return f"there is no {way} reserve{where}"
    return f"all {held_mw:.1f} MW of {way} reserve{where} are used up"


def _identify(problem: Problem, facet: Facet, limits: list[Limit]) -> str:
    """The cause is the limits reached and the units still free to move, which set the slope."""
    parts = sorted(repr((each.kind, each.id, each.direction, each.contingency)) for each in limits)
    if not limits:
        for at in np.flatnonzero(_counted(facet.balance)).tolist():
            reference = problem.topology.reference_bus[problem.islands[at]]
            parts.append(
                repr((problem.grid.network.buses[reference].id, bool(facet.balance[at] > 0)))
            )
        stem = "reserve-down" if facet.balance.sum() > 0 else "reserve-up"
    else:
        effects = problem.constraints.rows(facet.keys).levers
        first_by_effect: dict[bytes, str] = {}
        for levers in (problem.up_lever, problem.down_lever):
            free = np.flatnonzero(facet.lever_prices[levers] == 0)
            columns = np.ascontiguousarray(effects[:, levers[free]].T.round(7) + 0.0)
            for at, column in zip(free.tolist(), columns, strict=True):
                effect, name = column.tobytes(), problem.unit_ids[at]
                first_by_effect[effect] = min(name, first_by_effect.get(effect, name))
            if problem.up_lever is problem.down_lever:
                break
        parts += sorted(first_by_effect.values())
        stem = min(each.kind for each in limits)
    return f"{stem}-{blake2b(repr(parts).encode(), digest_size=5).hexdigest()}"


def _counted(balance: Floats) -> Bools:
    return np.abs(balance) > 10.0**-_DIGITS


def _listing(names: list[str]) -> str:
    return listed(names, _MOST_NAMED, last=" and ")
