"""What is limited: the flows of equation (4), the cost of the redispatch, and interfaces."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.columns import column
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint
from gridpab.model.placement import Placement
from gridpab.model.table import stacked

QuantityKind = Literal["branch", "output", "component", "budget", "interface"]


@dataclass(frozen=True)
class Quantities:
    """A row for each. It is `of_flows` @ branch flows + `of_cost` * the redispatch's cost, and must
    lie between `low_mw` and `high_mw`. `element` is its row in the input's list of that kind.

    A row of kind `output` only holds the place of one of the `Outputs`, which have no limits.
    """

    kind: list[QuantityKind]
    id: list[str]
    element: Ints
    of_flows: SparseRows
    of_cost: Floats
    low_mw: Floats
    high_mw: Floats

    def measures_as(self, other: "Quantities") -> bool:
        same_names = self.kind == other.kind and self.id == other.id
        return same_names and self.of_flows.equals(other.of_flows)


def quantities_of(
    topology: Topology,
    base_point: BasePoint,
    placement: Placement,
    outputs: list[str],
    dearest: float,
) -> Quantities:
    """Branches and outputs come first, so that outage factors apply to the rows as they stand."""
    ratings = placement.ratings
    limited = topology.in_service & ratings.monitored
    rating_mw = np.where(limited, ratings.usable_mw(ratings.normal_mw), np.inf)
    each_flow = SparseRows.picking(np.arange(len(rating_mw)), len(rating_mw))
    branches = _rows("branch", topology.grid.branches.ids, each_flow, -rating_mw, rating_mw)

    lost = []
    if outputs:
        any_mw, no_flows = np.full(len(outputs), np.inf), (len(outputs), len(rating_mw))
        lost.append(_rows("output", outputs, SparseRows.empty(*no_flows), -any_mw, any_mw))

    most_mw = column([base_point.redispatch_budget], np.inf) / dearest
    no_flow = SparseRows.empty(1, len(rating_mw))
    budget = _rows("budget", ["redispatch_budget"], no_flow, np.array([-np.inf]), most_mw, cost=1)

    given = base_point.interfaces
    low_mw = column([each.min_mw for each in given], -np.inf)
    high_mw = column([each.max_mw for each in given], np.inf)
    interfaces = _rows("interface", [i.id for i in given], placement.interfaces, low_mw, high_mw)
    return stacked(branches, *lost, budget, interfaces)


def with_components(quantities: Quantities, blocks: int) -> Quantities:
    """For flows in several blocks by branch. Those after the first get rows without limits."""
    width = quantities.of_flows.width
    of_flows, added = replace(quantities.of_flows, width=blocks * width), (blocks - 1) * width
    each_flow = SparseRows.picking(width + np.arange(added), blocks * width)
    any_mw = np.full(added, np.inf)
    components = _rows("component", [""] * added, each_flow, -any_mw, any_mw)
    return stacked(replace(quantities, of_flows=of_flows), components)


def _rows(
    kind: QuantityKind,
    ids: list[str],
    of_flows: SparseRows,
    low_mw: Floats,
    high_mw: Floats,
    cost: float = 0,
) -> Quantities:
    count = len(ids)
    of_cost = np.full(count, cost, float)
    return Quantities([kind] * count, ids, np.arange(count), of_flows, of_cost, low_mw, high_mw)
