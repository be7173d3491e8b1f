"""Brings the facets of one base point to the next without solving for them again."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.region.constraints import Constraints
from gridpab.region.facet import ROUNDING_MW, Facet

_PLANT_MOBILITY_MW = 1.0
_MOST_CORRECTIONS = 3


@dataclass(frozen=True)
class Contact:
    """A feasible dispatch that lies on `facet`, which shows that the facet touches the region."""

    facet: Facet
    redispatch_mw: Floats
    error_mw: Floats


def carry_over(contacts: list[Contact], before: Constraints, now: Constraints) -> list[Contact]:
    """The facets that provably still touch the region, with their new limits.

    The multipliers stay valid when only the base point moves. The old point of contact is shifted
    onto the moved facet and checked against every limit; where that fails, the facet is dropped.
    """
    moved = list(filter(None, (_shifted(contact, before, now) for contact in contacts)))
    if not moved:
        return []
    redispatch_mw = np.array([contact.redispatch_mw for contact in moved]).T
    errors_mw = np.array([contact.error_mw for contact in moved]).T
    broken = now.limits.worst(now.changes_mw(redispatch_mw, errors_mw))
    return [contact for contact, key in zip(moved, broken, strict=True) if key < 0]


def _shifted(contact: Contact, before: Constraints, now: Constraints) -> Contact | None:
    old = contact.facet
    facet = now.combine(old.keys, old.weights, old.balance)
    lower_mw, upper_mw, prices = now.lower_mw, now.upper_mw, facet.lever_prices
    free = np.flatnonzero((prices == 0) & (upper_mw > lower_mw))
    old_range_mw = np.maximum(before.upper_mw - before.lower_mw, 1e-9)[free]
    share = ((contact.redispatch_mw - before.lower_mw)[free] / old_range_mw).clip(0.01, 0.99)
    range_mw = (upper_mw - lower_mw)[free]
    redispatch_mw = np.where(prices > 0, lower_mw, upper_mw)
    redispatch_mw[free] = 0

    rows = now.rows(facet.keys)
    levers = np.vstack([rows.levers, now.lever_balance])
    tight = np.hstack([levers[:, free], np.vstack([rows.plants, now.plant_balance])])
    wanted_mw = np.append(rows.headroom_mw, np.zeros(now.island_count)) - levers @ redispatch_mw
    point_mw = np.concatenate([lower_mw[free] + share * range_mw, contact.error_mw])
    mobility = np.append(
        share * (1 - share) * range_mw, np.full(now.plant_count, _PLANT_MOBILITY_MW)
    )
    for _ in range(_MOST_CORRECTIONS):
        pull = np.linalg.lstsq((tight * mobility) @ tight.T, wanted_mw - tight @ point_mw)[0]
        point_mw += mobility * (pull @ tight)
        moves_mw = point_mw[: len(free)]
        strayed = np.flatnonzero((moves_mw <= lower_mw[free]) | (moves_mw >= upper_mw[free]))
        if not len(strayed):
            redispatch_mw[free] = moves_mw
            on_facet = np.abs(wanted_mw - tight @ point_mw).max() < ROUNDING_MW
            return Contact(facet, redispatch_mw, point_mw[len(free) :]) if on_facet else None
        point_mw[strayed] = (lower_mw[free] + share * range_mw)[strayed]
        mobility[strayed] *= 1e-3
    return None
