"""Reads a facet's multipliers as the branches and reserves behind it."""

from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from gridpab.explain.identity import Marginals, hashed
from gridpab.explain.losses import after_the_loss
from gridpab.explain.reserves import DIGITS, MOST_NAMED, Reserves, Spent
from gridpab.grid.model import Grid
from gridpab.messages.boundaries import Limit
from gridpab.messages.bulk import assembled
from gridpab.model.controls import ControlKind
from gridpab.model.facet import Facet
from gridpab.model.problem import Problem
from gridpab.phrases import first_of, listed

_LEAST_SHOWN_MW = 0.05
_LEAST_COUNTED = 10.0**-DIGITS
# Facets are worded together, as many as keep the tables of their reliefs in the cache.
_MOST_CELLS = 50_000

# The fields of a `Boundary` that do not depend on the points.
Description = dict[str, Any]
# A contingency or -1, a quantity, and whether it is at its lower limit.
_Reached = tuple[int, int, int]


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


class LimitName(NamedTuple):
    kind: Literal["branch", "interface", "budget"]
    id: str
    direction: Literal["forward", "reverse", "up"]
    contingency: str | None


class Wording:
    """Describes the facets of one base point. A limit or a control is put into words only once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._reserves = Reserves(problem.controls, problem.constraints)
        self._marginals = Marginals(problem.controls, problem.constraints)
        self._has_deficits = bool(problem.balance.deficit_mw[problem.constraints.islands].any())
        self._name = cache(partial(name_of_limit, problem))
        self._clause = cache(partial(_clause, problem))
        self._label = cache(partial(_control_label, problem))

    def inherit(self, earlier: "Wording") -> None:
        self._reserves.inherit(earlier._reserves)

    def describe(self, facets: list[Facet]) -> list[Description]:
        step = 1 + _MOST_CELLS // (1 + len(self._problem.controls.id))
        batches = (facets[start : start + step] for start in range(0, len(facets), step))
        return [each for batch in batches for each in self._together(batch)]

    def _together(self, facets: list[Facet]) -> list[Description]:
        prices = np.array([facet.lever_prices for facet in facets])
        coefficients = np.array([facet.coefficients for facet in facets]).round(DIGITS) + 0.0
        spent = self._reserves.spent(prices, np.array([not len(each.keys) for each in facets]))
        marginal = self._marginals.of(facets, prices)
        return list(map(self._description, facets, coefficients.tolist(), spent, marginal))

    def _description(
        self, facet: Facet, coefficients: list[float], spent: Spent, marginal: list[str]
    ) -> Description:
        problem, weights = self._problem, _heaviest_first(self._problem, facet)
        names = [self._name(reached) for reached in weights]
        at_their_ends = self._at_their_ends(spent)
        deficits = _deficits(problem, facet, spent.supplied_mw) if self._has_deficits else ""
        if weights:
            clauses = list(map(self._clause, islice(weights, MOST_NAMED)))
            cause = first_of(clauses, len(weights), last=" and ")
            cause += (at_their_ends or ", and no reserve can relieve it") + deficits
            # Ids were released with the names written as plain tuples.
            parts = sorted(map(tuple.__repr__, names)) + marginal
            identity = hashed(min(name.kind for name in names), parts)
        else:
            cause = _shortage(problem, facet, spent.supplied_mw) + deficits + at_their_ends
            identity = _shortage_id(problem, facet)
        if not any(coefficients):
            cause = f"No forecast error can be dispatched: {cause}"
        limits = assembled(Limit, list(map(self._limit, names, weights.values())))
        return {
            "id": identity,
            "coefficients": coefficients,
            "limit_mw": round(facet.limit_mw, DIGITS - 2) + 0.0,
            "cause": f"{cause[0].upper()}{cause[1:]}.",
            "limits": limits + spent.limits,
            "reserves_omitted": spent.omitted,
        }

    def _limit(self, name: LimitName, weight: float) -> dict[str, Any]:
        kind, element, direction, lost = name
        relief = weight / self._problem.constraints.levers.dearest if kind == "budget" else weight
        return {
            "kind": kind,
            "id": element,
            "direction": direction,
            "contingency": lost,
            "relief_mw_per_mw": round(relief, DIGITS),
        }

    def _at_their_ends(self, spent: Spent) -> str:
        clauses = [
            f"{first_of(list(map(self._label, first)), count, last=' and ')} fully {way}"
            for way, (first, count) in zip(("up", "down"), spent.named, strict=True)
            if count
        ]
        return f", with {' and '.join(clauses)}" if clauses else ""


def _heaviest_first(problem: Problem, facet: Facet) -> dict[_Reached, float]:
    """A rating's tangents count as one limit, since they move with it."""
    weights: dict[_Reached, float] = {}
    each_reached = map(problem.constraints.limits.decode, facet.keys.tolist())
    for reached, weight in zip(each_reached, facet.weights.tolist(), strict=True):
        weights[reached] = weight + weights.get(reached, 0.0)
    return dict(sorted(weights.items(), key=itemgetter(1), reverse=True))


def name_of_limit(problem: Problem, reached: _Reached) -> LimitName:
    """For what `Limits.decode` makes of a key."""
    (contingency, row, reverse), quantities = reached, problem.constraints.limits.quantities
    kind = quantities.kind[row]
    assert kind != "output" and kind != "component"
    lost = problem.contingencies.losses.ids[contingency] if contingency >= 0 else None
    if kind == "budget":
        return LimitName(kind, quantities.id[row], "up", lost)
    return LimitName(kind, quantities.id[row], "reverse" if reverse else "forward", lost)


def _clause(problem: Problem, reached: _Reached) -> str:
    """Says that the limit is reached."""
    (contingency, row, reverse), grid = reached, problem.grid
    quantities = problem.constraints.limits.quantities
    element = quantities.element.item(row)
    match quantities.kind[row]:
        case "budget":
            clause = f"the redispatch budget of {problem.base_point.redispatch_budget:g} is spent"
        case "interface":
            given = problem.base_point.interfaces[element]
            bound = f"minimum of {given.min_mw:g}" if reverse else f"maximum of {given.max_mw:g}"
            clause = f"interface {given.id} reaches its {bound} MW"
        case _:
            ends = grid.from_bus.item(element), grid.to_bus.item(element)
            start, end = ends[::-1] if reverse else ends
            clause = (
                f"the flow from {grid.bus_label(start)} to {grid.bus_label(end)} "
                f"on {grid.branch_label(element)} reaches its "
            )
            clause += _rating(problem, element, emergency=contingency >= 0)
    return f"{clause} {after_the_loss(problem, contingency)}" if contingency >= 0 else clause


def _control_label(problem: Problem, control: int) -> str:
    controls = problem.controls
    return CONTROL_WORDS[controls.kind[control]].label(problem.grid, controls.id[control])


def _rating(problem: Problem, branch: int, *, emergency: bool) -> str:
    ratings, unit = problem.placement.ratings, "MVA" if problem.flow_model == "ac" else "MW"
    rating_mw = ratings.emergency_mw if emergency else ratings.normal_mw
    phrase, taken = f"{rating_mw.item(branch):g} {unit} {'emergency ' * emergency}rating", []
    if margin_mw := ratings.margin_mw.item(branch):
        taken.append(f"a margin of {margin_mw:g} {unit}")
    if mvar := abs(ratings.reactive_mvar.item(branch)):
        taken.append(f"the share of {mvar:.1f} Mvar")
    return f"{phrase}, less {' and '.join(taken)}" + "," * emergency if taken else phrase


def _short_islands(problem: Problem, facet: Facet) -> list[tuple[int, bool]]:
    """The reference bus of each island whose balance counts, and whether it has too much."""
    references = problem.topology.reference_bus[problem.constraints.islands].tolist()
    balances = zip(references, facet.balance.tolist(), strict=True)
    return [(bus, price > 0) for bus, price in balances if abs(price) > _LEAST_COUNTED]


def _shortage(problem: Problem, facet: Facet, held_mw: float) -> str:
    way = "downward" if max(facet.balance.tolist(), key=abs) > 0 else "upward"
    where, islands = "", _short_islands(problem, facet)
    if problem.constraints.island_count > 1:
        labels = [problem.grid.bus_label(bus) for bus, _ in islands]
        where = f" in the island of {listed(labels, MOST_NAMED, last=' and ')}"
    if len({has_too_much for _, has_too_much in islands}) > 1:
        way = "upward and downward"
    if not held_mw:
        return f"there is no {way} reserve{where}"
    return f"all {held_mw:.1f} MW of {way} reserve{where} are used up"


def _shortage_id(problem: Problem, facet: Facet) -> str:
    ids = problem.grid.buses.ids
    parts = [repr((ids[bus], too_much)) for bus, too_much in _short_islands(problem, facet)]
    return hashed("reserve-down" if facet.balance.sum() > 0 else "reserve-up", parts)


def _deficits(problem: Problem, facet: Facet, used_up_mw: float) -> str:
    """What the islands behind this facet lack, or have too much of, before any error."""
    constraints = problem.constraints
    deficit_mw = problem.balance.deficit_mw[constraints.islands]
    # With limits on flows, the multipliers of the balances vary with the reference bus.
    inputs = np.abs(np.append(facet.lever_prices, facet.coefficients))
    sizes = np.abs(constraints.balance) @ inputs if len(facet.keys) else np.abs(facet.balance)
    concerned = sizes > _LEAST_COUNTED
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
