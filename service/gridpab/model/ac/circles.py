"""The polygon that stands for the circle of an MVA rating, and its tangents by number.

Tangent k touches the circle at the angle 2 pi k / TANGENTS from the axis of forward active power.
"""

import numpy as np

from gridpab.arrays import Complexes, Floats, Ints

# The polygon's corners lie 0.12% outside the circle.
TANGENTS = 64
_STEP_RAD = 2 * np.pi / TANGENTS
NORMALS: Complexes = np.exp(1j * _STEP_RAD * np.arange(TANGENTS)).round(15)
_HALF_TURN = np.exp(0.5j * _STEP_RAD)
# Reactive flows move less than active ones, so they get the smaller part of a branch's room.
_REACTIVE_SHARE = 0.35


def inner_box(flow_mva: Complexes, radius_mva: Floats) -> tuple[Floats, Floats]:
    """The most MW and the most Mvar of a box within the circle, which holds the flow if that is."""
    is_rated = np.isfinite(radius_mva)
    radius_mva = np.where(is_rated, radius_mva, 0)
    room_mva = radius_mva - np.abs(flow_mva)
    most_mvar = (np.abs(flow_mva.imag) + _REACTIVE_SHARE * room_mva).clip(0, radius_mva)
    most_mw = np.sqrt(radius_mva**2 - most_mvar**2)
    return np.where(is_rated, most_mw, np.inf), np.where(is_rated, most_mvar, np.inf)


def facing(p_mw: Floats, q_mvar: Floats, radius_mva: Floats) -> tuple[Ints, Ints]:
    """For circles x columns of flows: the tangents on both sides of each flow beyond its circle.

    One of those two is the tangent that the flow passes most. Gives rows and tangents.
    """
    least = np.copysign(radius_mva**2, radius_mva)[:, None]
    beyond = np.flatnonzero(p_mw * p_mw + q_mvar * q_mvar > least)
    angle_rad = np.arctan2(q_mvar.take(beyond), p_mw.take(beyond))
    rows, before = beyond // p_mw.shape[1], np.floor(angle_rad / _STEP_RAD).astype(np.int64)
    faced = np.zeros((len(p_mw), TANGENTS), dtype=bool)
    faced[rows, before % TANGENTS] = faced[rows, (before + 1) % TANGENTS] = True
    rows, tangents = np.nonzero(faced)
    return rows, tangents


def within_reach(
    middle_mva: Complexes, half_mva: Complexes, radius_mva: Floats
) -> tuple[Ints, Ints]:
    """The tangents that some flow within `half_mva` of its middle, in P and in Q, passes most.

    A flow that passes any tangent passes the one in whose sector it lies. Gives rows and tangents.
    """

    def farthest(rows: Ints, way: Complexes) -> Floats:
        middle, half = middle_mva[rows], half_mva[rows]
        along = middle.real * way.real + middle.imag * way.imag
        return np.asarray(along + half.real * np.abs(way.real) + half.imag * np.abs(way.imag))

    every = np.arange(len(radius_mva))[:, None]
    rows, tangents = np.nonzero(farthest(every, NORMALS) > radius_mva[:, None])
    # These two point into the sector from its sides.
    inward = 1j * NORMALS[tangents] / _HALF_TURN, -1j * NORMALS[tangents] * _HALF_TURN
    meets = np.minimum(*(farthest(rows, way) for way in inward)) >= -1e-9
    return rows[meets], tangents[meets]
