"""Whether a boundary set tells a reader anything that the one before did not."""

import numpy as np

from gridpab.messages.boundaries import BoundarySet

_SHARE_STEP = 0.01
_TOTAL_STEP = 0.1
_LIMIT_STEP_MW = 1.0
_RISK_STEP, _RISK_FACTOR_STEP = 0.05, 0.5


def is_news(shown: BoundarySet, found: BoundarySet) -> bool:
    """For two sets of one base point and network."""
    if _facts(shown) != _facts(found):
        return True
    was, chance = (each.risk.probability if each.risk else None for each in (shown, found))
    if was is None or chance is None:
        if was != chance:
            return True
    elif abs(chance - was) >= max(_RISK_STEP, _RISK_FACTOR_STEP * min(chance, was)):
        return True
    before, now = shown.odps, found.odps
    if abs(now.total - before.total) >= _TOTAL_STEP * before.total:
        return True
    if abs(now.outside / now.total - before.outside / before.total) >= _SHARE_STEP:
        return True
    old, new = shown.do_not_exceed, found.do_not_exceed
    if not (old and new and old.exists and new.exists):
        return False
    moves_mw = np.subtract(old.lower_mw + old.upper_mw, new.lower_mw + new.upper_mw)
    return bool(np.abs(moves_mw).max() >= _LIMIT_STEP_MW)


def _facts(found: BoundarySet) -> object:
    boundaries = sorted((each.id, round(each.limit_mw, 3)) for each in found.boundaries)
    has_limits = found.do_not_exceed is not None and found.do_not_exceed.exists
    return boundaries, found.method, found.complete, len(found.warnings), has_limits, not found.plan
