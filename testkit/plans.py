"""Small cases with offers, and their cheapest plan as one MILP with a whole grid for each point.

The MILP is built on the reference and solved by scipy, so it shares no code with the product.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from testkit.grids import changed, random_case, with_caps, with_zones
from testkit.reference import Reference

WAYS = {1: "up", -1: "down"}
VARIANTS = ("plain", "ramps and ranges", "budget", "contingencies", "islands", "deficit", "zones")


def offered_case(seed, variant="plain", **sizes):
    """A random case whose units hold a third of their reserves, and offer more."""
    network, base_point, errors_mw = random_case(seed, **sizes)
    random, units, fields = np.random.default_rng([seed, 1]), [], {}
    for unit in base_point.units:
        more = {}
        for sign, way in WAYS.items():
            more[f"reserve_{way}_mw"] = getattr(unit, f"reserve_{way}_mw") / 3
            more[f"offer_{way}_mw"] = random.uniform(5, 60) * (random.random() < 0.9)
            more[f"price_{way}_per_mw"] = random.uniform(1, 20)
            if variant == "ramps and ranges":
                more[f"ramp_{way}_mw_per_min"] = random.uniform(1, 8)
                more["max_mw" if sign > 0 else "min_mw"] = unit.p_mw + sign * random.uniform(0, 40)
            if variant == "budget":
                more[f"cost_{way}_per_mw"] = random.uniform(1, 10)
                fields["redispatch_budget"] = 150
        units.append(changed(unit, **more))
    if variant == "contingencies":
        fields["contingencies"] = "all"
    if variant == "deficit":
        # Of either sign: the stated losses take a surplus, or the load has fallen.
        fields = {"losses_mw": random.uniform(0, 10), "load_scale": random.uniform(0.93, 1.03)}
    base_point, errors_mw = changed(base_point, units=units, **fields), 0.6 * errors_mw
    if variant == "zones":
        # The first plant's errors are those that its cap leaves, so that none is clipped.
        base_point = with_caps(with_zones(network, base_point))
        first_mw, last_mw = errors_mw[:, 0].clip(max=0) - 15, errors_mw[:, -1].clip(max=8)
        errors_mw = np.c_[first_mw, errors_mw[:, 1:-1], last_mw, errors_mw[::-1, :2] / 2]
    if variant == "islands":
        return _side_by_side(network, base_point, errors_mw, *offered_case(seed + 10**6, **sizes))
    return network, base_point, errors_mw


def _side_by_side(network, base_point, errors_mw, other, other_point, other_mw):
    def moved(rows, *bus_fields):
        return [
            changed(
                row, **{"id": f"far {row.id}"} | {f: getattr(row, f) + 1000 for f in bus_fields}
            )
            for row in rows
        ]

    buses = [*network.buses, *moved(other.buses, "id")]
    branches = [*network.branches, *moved(other.branches, "from_bus", "to_bus")]
    units = [*base_point.units, *moved(other_point.units, "bus")]
    plants = [*base_point.plants, *moved(other_point.plants, "bus")]
    return (
        changed(network, buses=buses, branches=branches),
        changed(base_point, units=units, plants=plants),
        np.hstack([errors_mw, other_mw]),
    )


def with_everything(base_point):
    def raised(unit):
        return {
            f"reserve_{way}_mw": getattr(unit, f"reserve_{way}_mw")
            + (getattr(unit, f"offer_{way}_mw") or 0)
            for way in WAYS.values()
        }

    return changed(base_point, units=[changed(unit, **raised(unit)) for unit in base_point.units])


class ScenarioMilp(Reference):
    def cheapest(self, errors_mw, allowed):
        """The least cost with `allowed` points outside, or as few as can be; and that number."""
        full = Reference(self.network, with_everything(self.base_point))
        violations_mw = np.array([self.violation_mw(each) for each in errors_mw])
        errors_mw, violations_mw = (
            each[violations_mw > 1e-4] for each in (errors_mw, violations_mw)
        )
        allowed = max(allowed, len(full.outside_rows(errors_mw)))
        if (count := len(errors_mw)) <= allowed:
            return 0.0, allowed
        units = {unit.id: unit for unit in self.base_point.units}
        price = [getattr(units[id], f"price_{WAYS[s]}_per_mw") or 0 for id, s in self.reserves]
        most_mw = [full.reserves[key][1] - mw for key, (_, mw) in self.reserves.items()]
        at_most, most, equal, sides = self._rows
        rows, offers, width = (
            [row for row, _ in self.reserves.values()],
            len(price),
            len(self._bounds),
        )
        buying = sparse.csr_array((-np.ones(offers), (rows, range(offers))), (len(most), offers))
        slacks = sparse.csr_array(np.isin(np.arange(width), self._slacks)[None] * 1.0)
        each, every = sparse.eye_array(count), np.ones((count, 1))
        # The columns: the purchase, a grid for each point, and whether that point is given up.
        matrix = sparse.block_array(
            [
                [sparse.kron(every, buying), sparse.kron(each, at_most), None],
                [None, sparse.kron(each, slacks), sparse.diags_array(-violations_mw - 1)],
                [None, None, sparse.csr_array(every.T)],
                [None, sparse.kron(each, equal), None],
            ]
        )
        limits, sides = np.r_[np.tile(most, count), np.zeros(count), allowed], np.tile(sides, count)
        bounds = np.tile(np.array(self._bounds, dtype=float), (count, 1, 1))
        bounds[:, self._errors] = errors_mw[:, :, None]
        lower = np.r_[np.zeros(offers), bounds[..., 0].ravel(), np.zeros(count)]
        upper = np.r_[most_mw, bounds[..., 1].ravel(), np.ones(count)]
        result = milp(
            np.r_[price, np.zeros(len(lower) - offers)],
            integrality=np.arange(len(lower)) >= len(lower) - count,
            bounds=Bounds(np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)),
            constraints=LinearConstraint(
                matrix, np.r_[np.full(len(limits), -np.inf), sides], np.r_[limits, sides]
            ),
            options={"mip_rel_gap": 1e-6},
        )
        assert result.status == 0, result.message
        return result.fun, allowed
