"""Each CGMES branch's normal and emergency rating."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gridpab.files.networks.cgmes.circuits import Connection
from gridpab.files.networks.cgmes.nodes import Nodes, is_switch
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, Draft
from gridpab.files.networks.pi_circuit import outside_loops

# A flow after a contingency lasts until an operator relieves it.
_SHORTEST_EMERGENCY_S = 900


@dataclass(frozen=True)
class _Limit:
    kind: str
    duration_s: float
    value: float
    in_amperes: bool

    def mw(self, nominal_kv: float) -> float:
        return self.value * (math.sqrt(3) * nominal_kv / 1000 if self.in_amperes else 1)


class EndRatings:
    def __init__(
        self, model: CimModel, nodes: Nodes, connections: Sequence[Connection], draft: Draft
    ) -> None:
        self._nodes, self._draft = nodes, draft
        self._by_owner = _limit_sets(model)
        self._outside_loops = outside_loops(
            each.buses for each in connections if each.in_service and is_switch(each.equipment)
        )

    def fields(self, branch: Connection) -> dict[str, float]:
        """Those of a `Branch`, if it has any limit."""
        normal_mw, emergency_mw = self._stated_mw(branch)
        note = None
        if normal_mw == math.inf and branch.equipment.kind == "PowerTransformer":
            normal_mw = emergency_mw = branch.rated_mva or math.inf
            note = "Rated transformers without limits at ratedS" if branch.rated_mva else None
        if is_switch(branch.equipment) and normal_mw < math.inf:
            if not branch.in_service:
                return {}
            if frozenset(branch.buses) not in self._outside_loops:
                normal_mw = math.inf
                note = "Left switches unrated whose flow a loop leaves undetermined"
        if PLACEHOLDER_LIMIT <= normal_mw < math.inf:
            normal_mw, note = math.inf, "Took ratings of 99,999 MW or more to mean unrated"
        if note:
            self._draft.note_on(branch.id, note)
        if normal_mw == math.inf:
            return {}
        # 0 follows the normal rating, also where a base point lowers that.
        emergency_mw = 0.0 if emergency_mw == normal_mw else emergency_mw
        return {"rating_mw": normal_mw, "emergency_rating_mw": emergency_mw}

    def _stated_mw(self, branch: Connection) -> tuple[float, float]:
        """The lowest at either end counts."""
        normal_mw = emergency_mw = math.inf
        notes: dict[str, None] = {}
        shared = self._by_owner.get(branch.equipment.key, [])
        if branch.equipment.kind == "PowerTransformer" and any(s[0].in_amperes for s in shared):
            notes["Left out current limits of transformers that name no winding"] = None
            shared = [each for each in shared if not each[0].in_amperes]
        if (amperes := branch.equipment.number("ratedCurrent", 0.0)) > 0:
            shared = [*shared, [_Limit("patl", 0.0, amperes, in_amperes=True)]]
        for end in branch.ends:
            if end is None or end.bus is None:
                continue
            sets = self._by_owner.get(end.terminal.key, []) + shared
            if not (limits := [limit for each in sets for limit in each]):
                continue
            nominal_kv = self._nodes.kv(end.bus, branch.equipment)
            permanent = [limit for limit in limits if limit.kind == "patl"]
            if not permanent:
                notes["Took the lowest limit as permanent where an end has none marked so"] = None
            normal_mw = min([normal_mw, *(each.mw(nominal_kv) for each in permanent or limits)])
            emergency_mw = min([emergency_mw, *(_emergency(each).mw(nominal_kv) for each in sets)])
            temporary = [limit for limit in limits if limit.kind == "tatl"]
            if permanent and temporary and not any(map(_lasts, temporary)):
                notes["Left out temporary limits with no value that lasts 15 minutes"] = None
        for text in notes:
            self._draft.note_on(branch.id, text)
        return normal_mw, emergency_mw


def _lasts(limit: _Limit) -> bool:
    is_long = limit.duration_s >= _SHORTEST_EMERGENCY_S
    return limit.kind == "tatl" and is_long and limit.value < PLACEHOLDER_LIMIT


def _emergency(limits: list[_Limit]) -> _Limit:
    """A lasting temporary limit lifts the permanent one and its warning threshold, and no other."""
    lifted = ("patl", "patlt") if any(map(_lasts, limits)) else ("patlt",)
    if any(limit.kind == "patl" for limit in limits):
        limits = [limit for limit in limits if limit.kind not in lifted]
    return min(limits, key=lambda limit: limit.value)


def _limit_sets(model: CimModel) -> dict[str, list[list[_Limit]]]:
    """By terminal or equipment, the limits of each set in each quantity."""
    by_owner: defaultdict[str, list[list[_Limit]]] = defaultdict(list)
    for limit_set in model.every("OperationalLimitSet"):
        for quantity in ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit"):
            limits = []
            for limit in model.referring(limit_set, quantity, "OperationalLimitSet"):
                if (value := limit.number("value", limit.number("normalValue", 0.0))) > 0:
                    type_ = model.follow(limit, "OperationalLimitType") or limit
                    kind = type_.text("kind") or type_.text("limitType")
                    duration_s = type_.number("acceptableDuration", 0.0)
                    limits.append(_Limit(kind, duration_s, value, quantity == "CurrentLimit"))
            if limits:
                by_owner[limit_set.text("Terminal") or limit_set.text("Equipment")].append(limits)
    return by_owner
