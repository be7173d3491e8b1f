"""Each CGMES branch's normal and emergency rating. The converter reads one end's currents alone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gridpab.files.networks.cgmes_profiles import Converted, Profiles, records
from gridpab.files.networks.draft import PLACEHOLDER_LIMIT
from gridpab.phrases import listed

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


def ratings(
    branches: Sequence[Converted], cim: Profiles, notes: list[str]
) -> dict[str, dict[str, float]]:
    """Branch fields by branch id, for those that have limits. The lowest at either end counts."""
    by_owner = _limit_sets(cim)
    fields, no_permanent, too_brief = {}, [], []
    for branch in branches:
        normal_mw = emergency_mw = math.inf
        for terminal, nominal_kv in branch.terminal_kv.items():
            sets = by_owner.get(terminal, [])
            if branch.table in ("line", "impedance"):
                sets = sets + by_owner.get(branch.equipment, [])
            limits = [limit for each in sets for limit in each]
            permanent = [limit for limit in limits if limit.kind == "patl"]
            if limits and not permanent:
                no_permanent.append(branch.id)
            normal_mw = min([normal_mw, *(each.mw(nominal_kv) for each in permanent or limits)])
            emergency_mw = min([emergency_mw, *(_emergency(each).mw(nominal_kv) for each in sets)])
            temporary = [limit for limit in limits if limit.kind == "tatl"]
            if permanent and temporary and not any(map(_lasts, temporary)):
                too_brief.append(branch.id)
        if normal_mw < math.inf:
            # 0 follows the normal rating, also where a base point lowers that.
            emergency_mw = 0.0 if emergency_mw == normal_mw else emergency_mw
            fields[branch.id] = {"rating_mw": normal_mw, "emergency_rating_mw": emergency_mw}
    for ids, text in (
        (no_permanent, "Took the lowest limit as permanent where an end has none marked so"),
        (too_brief, "Left out temporary limits with no value that lasts 15 minutes"),
    ):
        if ids:
            notes.append(f"{text}: {listed(list(dict.fromkeys(ids)))}.")
    return fields


def _lasts(limit: _Limit) -> bool:
    is_long = limit.duration_s >= _SHORTEST_EMERGENCY_S
    return limit.kind == "tatl" and is_long and limit.value < PLACEHOLDER_LIMIT


def _emergency(limits: list[_Limit]) -> _Limit:
    """A lasting temporary limit lifts the permanent one and its warning threshold, and no other."""
    lifted = ("patl", "patlt") if any(map(_lasts, limits)) else ("patlt",)
    if any(limit.kind == "patl" for limit in limits):
        limits = [limit for limit in limits if limit.kind not in lifted]
    return min(limits, key=lambda limit: limit.value)


def _limit_sets(cim: Profiles) -> dict[str, list[list[_Limit]]]:
    """By terminal or equipment, the limits of each set in each quantity."""
    sets, types = records(cim, "OperationalLimitSet"), records(cim, "OperationalLimitType")
    by_owner: defaultdict[str, list[list[_Limit]]] = defaultdict(list)
    for table in ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit"):
        by_set: defaultdict[str, list[_Limit]] = defaultdict(list)
        for limit in records(cim, table).values():
            value = float(limit.get("value", limit.get("normalValue")) or 0)
            type_ = types.get(limit.get("OperationalLimitType", ""), {})
            if value > 0 and limit.get("OperationalLimitSet") in sets:
                kind = str(type_.get("kind", type_.get("limitType")))
                duration_s = float(type_.get("acceptableDuration", 0))
                entry = _Limit(kind, duration_s, value, table == "CurrentLimit")
                by_set[limit["OperationalLimitSet"]].append(entry)
        for id, limits in by_set.items():
            by_owner[str(sets[id].get("Terminal", sets[id].get("Equipment")))].append(limits)
    return by_owner
