"""Proves many points inside at once, by trying cheap redispatch rules and checking the result."""

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.region.centre import Centre
from gridpab.region.constraints import Constraints
from gridpab.region.facet import ROUNDING_MW


def admit(constraints: Constraints, centre: Centre, errors_mw: Floats) -> Bools:
    watchlist = constraints.watch(errors_mw)
    start_mw = centre.redispatch_mw
    surplus_mw = errors_mw @ constraints.plant_balance.T + constraints.lever_balance @ start_mw
    rooms_mw = np.vstack(
        [
            constraints.lever_balance * (constraints.lower_mw - start_mw),
            constraints.lever_balance * (constraints.upper_mw - start_mw),
        ]
    )
    needed_mw = np.hstack([np.maximum(surplus_mw, 0), np.maximum(-surplus_mw, 0)])
    room_mw = np.abs(rooms_mw.sum(axis=1))
    shares = np.minimum(needed_mw / np.maximum(room_mw, 1e-12), 1)
    changes_mw = watchlist.plants @ errors_mw.T + (watchlist.levers @ rooms_mw.T) @ shares.T
    changes_mw += (watchlist.levers @ start_mw)[:, None]
    return (needed_mw <= room_mw + ROUNDING_MW).all(axis=1) & (watchlist.worst(changes_mw) < 0)
