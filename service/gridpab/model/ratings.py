"""Which branches are limited, and how much of their ratings the active power may use."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import Fault
from gridpab.grid.columns import fields_of
from gridpab.grid.loss import Losses
from gridpab.messages.base_point import BasePoint
from gridpab.model.lookup import Lookup


@dataclass(frozen=True)
class Ratings:
    """By branch, and infinite where unlimited. `ever_monitored` counts the contingencies' lists."""

    normal_mw: Floats
    emergency_mw: Floats
    margin_mw: Floats
    reactive_mvar: Floats
    monitored: Bools
    ever_monitored: Bools

    def usable_mw(self, rating_mw: Floats) -> Floats:
        """Below 0, which no flow can keep, where the reactive flow alone overloads a branch."""
        usable_mw = rating_mw - self.margin_mw
        if len(rows := np.flatnonzero(self.reactive_mvar)):
            whole, taken = usable_mw[rows], np.abs(self.reactive_mvar[rows])
            left_mw = np.sqrt(np.abs(whole**2 - taken**2))
            usable_mw[rows] = np.where(taken > whole, whole - taken, left_mw)
        return usable_mw


def ratings_of(lookup: Lookup, base_point: BasePoint, flow_branch: Ints, losses: Losses) -> Ratings:
    count = len(lookup.grid.rating_mw)
    normal_mw, emergency_mw, margin_mw = _overridden(lookup, base_point)
    reactive_mvar = np.zeros(count)
    normal_mw[normal_mw == 0] = np.inf
    listed = lookup.switched(base_point.monitored or [], "monitored[{}]")
    monitored = np.full(count, base_point.monitored is None)
    ever_monitored = monitored.copy()
    if not lookup.faults:
        reactive_mvar[flow_branch] = [flow.q_mvar or 0 for flow in base_point.flows]
        monitored[listed] = True
        own = [row for loss in losses.others.values() for row in loss.monitored or ()]
        ever_monitored[listed + own] = True
    emergency_mw = np.where(emergency_mw == 0, normal_mw, emergency_mw)
    return Ratings(normal_mw, emergency_mw, margin_mw, reactive_mvar, monitored, ever_monitored)


def _overridden(lookup: Lookup, base_point: BasePoint) -> tuple[Floats, Floats, Floats]:
    """The normal and emergency ratings, with 0 for none, and the margins."""
    normal_mw, emergency_mw = lookup.grid.rating_mw.copy(), lookup.grid.emergency_rating_mw.copy()
    margin_mw = np.zeros(len(normal_mw))
    ids, *given = fields_of(base_point.ratings, "branch rating_mw emergency_rating_mw margin_mw")
    rows = lookup.distinct_branches(ids, "ratings").tolist()
    for at, (row, normal, emergency, margin) in enumerate(zip(rows, *given, strict=True)):
        if row < 0:
            continue
        if normal is not None:
            normal_mw[row] = normal
        if emergency is not None:
            emergency_mw[row] = emergency
        margin_mw[row] = margin
        if margin and margin > (
            least_mw := min(normal_mw[row] or np.inf, emergency_mw[row] or np.inf)
        ):
            reason = f"is more than the branch's rating of {least_mw:g} MW"
            lookup.faults.append(Fault(f"ratings[{at}].margin_mw", reason))
    return normal_mw, emergency_mw, margin_mw
