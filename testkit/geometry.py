"""References for the paper's methods, built on the bus-angle LP, and regions of every shape."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from testkit.grids import changed, random_case, unbalanced
from testkit.reference import Reference


class Geometry(Reference):
    def _strict_bounds(self):
        slacks = set(self._slacks)
        return [(0, 0) if at in slacks else each for at, each in enumerate(self._bounds)]

    def separable(self, points_mw):
        """Whether a valid boundary excludes them all: whether no average of them is inside."""
        at_most, most, equal, side = self._rows
        count, width = len(points_mw), len(self._bounds)
        errors = sparse.eye_array(width, format="csr")[self._errors]
        result = linprog(
            np.zeros(width + count),
            sparse.hstack([at_most, sparse.csr_array((at_most.shape[0], count))]),
            most,
            sparse.block_array(
                [[equal, None], [errors, -points_mw.T], [None, np.ones((1, count))]]
            ),
            np.r_[side, np.zeros(len(self._errors)), 1],
            self._strict_bounds() + [(0, None)] * count,
        )
        assert result.status in (0, 2), result.message
        return result.status == 2

    def can_exclude(self, points_mw, count, chosen=(), first=0):
        """Enumerates the subsets: whether one valid boundary excludes `count` of the points."""
        return len(chosen) == count or any(
            self.separable(points_mw[[*chosen, at]])
            and self.can_exclude(points_mw, count, (*chosen, at), at + 1)
            for at in range(first, len(points_mw) - (count - len(chosen)) + 1)
        )

    def projection(self):
        """The region as a `polytope.Polytope`, by that library's iterative hull."""
        import polytope

        at_most, most, equal, side = self._rows
        at_most, most, bounds = at_most.toarray(), np.array(most), self._strict_bounds()
        unit = np.eye(len(bounds))
        held = [at for at, each in enumerate(bounds) if each == (0, 0)]
        at_most[:, held] = 0
        # A reserve of 0 leaves its variable no room, and the library wants an interior.
        no_room = (most == 0) & (np.count_nonzero(at_most, axis=1) == 1)
        held += at_most[no_room].argmax(axis=1).tolist()
        positive = [at for at, each in enumerate(bounds) if each == (0, None) and at not in held]
        matrix = np.vstack([at_most[~no_room], -unit[positive]])
        limit = np.r_[most[~no_room], np.zeros(len(positive))]

        # Solve the equations for all variables, given the errors and what else remains free.
        equal = np.vstack([equal.toarray(), unit[held], unit[self._errors]])
        count, inverse = len(self._errors), np.linalg.pinv(equal)
        origin = inverse[:, : len(side)] @ side
        reduced = matrix @ np.c_[inverse[:, -count:], null_space(equal)]
        moves = np.abs(reduced).max(axis=1) > 1e-9
        lifted = polytope.Polytope(reduced[moves], (limit - matrix @ origin)[moves])
        np.random.seed(0)  # The library draws its first directions from the global generator.
        return polytope.projection(lifted, list(range(1, count + 1)), solver="iterhull")


def corners_mw(normals, limits_mw):
    sizes = np.linalg.norm(normals, axis=1)
    cost = np.r_[np.zeros(normals.shape[1]), -1]
    middle = linprog(cost, np.c_[normals, sizes], limits_mw, bounds=(None, None)).x[:-1]
    return HalfspaceIntersection(np.c_[normals, -limits_mw], middle).intersections


def _with_units(base_point, **fields):
    return changed(base_point, units=[{**u.model_dump(), **fields} for u in base_point.units])


def _budget(network, base_point):
    units = [
        {**unit.model_dump(), "cost_up_per_mw": 12 + 5 * at, "cost_down_per_mw": 4 * at}
        for at, unit in enumerate(base_point.units)
    ]
    return network, changed(base_point, units=units, redispatch_budget=350)


def _unbounded(network, base_point):
    """No ratings but one side of an interface: a cone with lines in it."""
    ratings = [{"branch": branch.id, "rating_mw": 0} for branch in network.branches]
    members = [{"branch": "branch-1"}, {"branch": "branch-2", "weight": 0.5}]
    interfaces = [{"id": "cut", "branches": members, "max_mw": 10}]
    return network, changed(base_point, ratings=ratings, interfaces=interfaces)


def _island(network, base_point):
    """The last plant feeds an island of one bus, with a unit of its own."""
    buses = [*network.model_dump()["buses"], {"id": 999, "load_mw": 30}]
    plants = [plant.model_dump() for plant in base_point.plants]
    moved = plants.pop()
    idle = {"reserve_up_mw": 0, "reserve_down_mw": 0}
    units = [
        *(unit.model_dump() for unit in base_point.units),
        {"id": "stand-in", "bus": moved["bus"], "p_mw": moved["forecast_mw"], **idle},
        {"id": "diesel", "bus": 999, "p_mw": 20, "reserve_up_mw": 15, "reserve_down_mw": 12},
    ]
    plants.append({"id": moved["id"], "bus": 999, "forecast_mw": 10})
    return changed(network, buses=buses), changed(base_point, units=units, plants=plants)


def _short_islands(network, base_point):
    """The island of one bus lacks its share of the losses, and the other has too much."""
    network, base_point = _island(network, base_point)
    return network, unbalanced(base_point, -4, losses_mw=20)


def _empty(network, base_point):
    ratings = [{"branch": branch.id, "rating_mw": 0.01} for branch in network.branches]
    return network, changed(base_point, ratings=ratings)


SHAPES = {
    "plain": lambda network, point: (network, point),
    "n-1": lambda network, point: (network, changed(point, contingencies="all")),
    "budget": _budget,
    "island": _island,
    "flat": lambda net, point: (net, _with_units(point, reserve_up_mw=0, reserve_down_mw=0)),
    "forecast on the edge": lambda net, point: (net, _with_units(point, reserve_up_mw=0)),
    "unbounded": _unbounded,
    "empty": _empty,
    "deficit": lambda network, point: (network, unbalanced(point, 14)),
    "losses in islands": _short_islands,
}


def shaped_case(shape, seed, **sizes):
    network, base_point, errors_mw = random_case(seed, **sizes)
    errors_mw[::3] -= errors_mw[::3].mean(axis=1, keepdims=True)  # Inside a flat region too.
    return *SHAPES[shape](network, base_point), errors_mw
