"""Brings the facets of one base point to the next without solving for them again."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW, Facet

_ERROR_MOBILITY_MW = 1.0
_MOST_CORRECTIONS = 3
_MOST_CELLS = 200_000
_RIDGE = 1e-14


@dataclass(frozen=True)
class Contact:
    """A feasible dispatch that lies on `facet`, which shows that the facet touches the region."""

    facet: Facet
    redispatch_mw: Floats
    error_mw: Floats


def carry_over(contacts: list[Contact], before: Constraints, now: Constraints) -> list[Contact]:
    """The facets that provably still touch the region, with their new limits.

    The multipliers stay valid when only the bounds move. The old point of contact is shifted onto
    the moved facet and checked against every limit; where that fails, the facet is dropped.
    """
    if not np.array_equal(before.levers.cost, now.levers.cost):
        return []
    contacts = sorted(contacts, key=lambda contact: len(contact.facet.keys))
    tallest = max((len(contact.facet.keys) for contact in contacts), default=0) + now.island_count
    step = max(1, _MOST_CELLS // (tallest * now.balance.shape[1]))
    kept: list[Contact] = []
    for start in range(0, len(contacts), step):
        group = contacts[start : start + step]
        points_mw, on_facet = _shifted(group, before, now)
        redispatch_mw, errors_mw = np.hsplit(points_mw[on_facet], [now.lever_count])
        if len(errors_mw):
            feasible = now.breaches(points_mw[on_facet])[:, 0] < 0
            facets = [now.with_limit(each.facet) for each in compress(group, on_facet.tolist())]
            kept += compress(map(Contact, facets, redispatch_mw, errors_mw), feasible.tolist())
    return kept


def _shifted(
    contacts: list[Contact], before: Constraints, now: Constraints
) -> tuple[Floats, Bools]:
    """A row of redispatch and error for each, within the reserves, and whether it is on its facet.

    Priced levers go to their new bounds. The others and the errors make the facet's limits and
    the balances exact, by the least move weighted with their room.
    """
    lower_mw, upper_mw, levers = now.lower_mw, now.upper_mw, slice(now.lever_count)
    prices = np.array([contact.facet.lever_prices for contact in contacts])
    raised_mw = np.array([contact.redispatch_mw for contact in contacts]) - before.lower_mw
    share = (raised_mw / np.maximum(before.upper_mw - before.lower_mw, 1e-9)).clip(0.01, 0.99)
    share = np.where(prices == 0, share, prices < 0)
    start_mw = np.minimum(lower_mw + share * (upper_mw - lower_mw), upper_mw)
    points_mw = np.hstack([start_mw, [contact.error_mw for contact in contacts]])
    mobility = np.full(points_mw.shape, _ERROR_MOBILITY_MW)
    mobility[:, levers] = share * (1 - share) * (upper_mw - lower_mw)

    islands = now.island_count
    height = islands + max(len(contact.facet.keys) for contact in contacts)
    tight = np.zeros((len(contacts), height, now.balance.shape[1]))
    wanted_mw = np.zeros((len(contacts), height, 1))
    tight[:, :islands], wanted_mw[:, :islands, 0] = now.balance, now.deficit_mw
    rows = now.rows(np.concatenate([contact.facet.keys for contact in contacts]))
    owner = np.repeat(np.arange(len(contacts)), [len(contact.facet.keys) for contact in contacts])
    place = islands + np.arange(len(owner)) - np.searchsorted(owner, owner)
    tight[owner, place] = np.hstack([rows.levers, rows.errors])
    wanted_mw[owner, place, 0] = rows.headroom_mw

    for _ in range(_MOST_CORRECTIONS):
        weighted = tight * mobility[:, None]
        system = weighted @ tight.mT
        # The ridge deals with rows that repeat others or only pad the stack.
        system += np.eye(height) * _RIDGE * (1 + system.max(axis=(1, 2), keepdims=True))
        pull = np.linalg.solve(system, wanted_mw - tight @ points_mw[..., None])
        points_mw += (pull.mT @ weighted)[:, 0]
        moves_mw = points_mw[:, levers]
        strayed = (moves_mw < lower_mw) | (moves_mw > upper_mw)
        if not strayed.any():
            break
        moves_mw[strayed] = start_mw[strayed]
        mobility[:, levers][strayed] *= 1e-3
    off_mw = np.abs(wanted_mw - tight @ points_mw[..., None]).max(axis=(1, 2))
    return points_mw, off_mw < ROUNDING_MW
