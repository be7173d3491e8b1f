"""The dispatchable region as a bus-angle LP, one copy of the network per contingency.

It shares no code with the product: no shift factors, no outage factors, no lazy rows.
"""

import math
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

FREE = (None, None)


class Reference:
    """`skipped` lists the contingencies that split the grid or are out already."""

    def __init__(self, network, base_point):
        self.network, self.base_point = network, base_point
        self._bounds, self._equal, self._at_most, self._slacks = [], [], [], []
        # By unit and sign: the row that holds its move within its reserve, and that reserve.
        self.reserves = {}
        self.buses = [bus for bus in network.buses if bus.in_service]
        live = {bus.id for bus in self.buses}
        closed = [
            branch
            for branch in network.branches
            if branch.in_service
            and branch.id not in base_point.outages
            and {branch.from_bus, branch.to_bus} <= live
        ]
        self._islands = self._find_islands(closed)
        # A branch counts once, by its worst overload in any copy of the network.
        self._overload = defaultdict(self._slack)
        self._errors = [
            self._variable(FREE) for _ in base_point.plants + base_point.uncertain_loads
        ]
        self._fixed, self._moving = self._injections()

        flows = self._add_network(closed, emergency=False)
        for interface in base_point.interfaces:
            total = defaultdict(float)
            for member in interface.branches:
                if member.branch in flows:
                    total[flows[member.branch]] += member.weight
            if interface.max_mw is not None:
                self._limit(total, interface.max_mw)
            if interface.min_mw is not None:
                self._limit({at: -weight for at, weight in total.items()}, -interface.min_mw)

        if base_point.contingencies == "all":
            losses = {branch.id: [branch.id] for branch in closed}
        else:
            losses = {each.id: each.branches for each in base_point.contingencies or []}
        self.skipped = []
        for name, lost in losses.items():
            left = [branch for branch in closed if branch.id not in lost]
            if len(left) == len(closed) or len(self._find_islands(left)) > len(self._islands):
                self.skipped.append(name)
            else:
                self._add_network(left, emergency=True)
        self._rows = (*self._matrix(self._at_most), *self._matrix(self._equal))

    def violation_mw(self, error_mw):
        """Appendix I: the least total by which reserves, balances and limits must give."""
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._slacks] = 1
        for at, mw in zip(self._errors, error_mw, strict=True):
            bounds[at] = (mw, mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        assert result.status == 0, result.message
        return result.fun

    def outside_rows(self, errors_mw):
        return [row for row, error in enumerate(errors_mw) if self.violation_mw(error) > 1e-4]

    def program(self):
        """The region itself: `linprog`'s four arrays, its bounds, and the errors' columns."""
        bounds = np.array(self._bounds, dtype=float)
        bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
        bounds[self._slacks] = 0
        return self._rows, bounds, self._errors

    def support_mw(self, direction, within_mw=1e6):
        """The largest direction . error over the region, or -inf when it is empty."""
        error_mw = self.farthest_mw(direction, within_mw)
        return -math.inf if error_mw is None else float(error_mw @ direction)

    def farthest_mw(self, direction, within_mw=1e6):
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._errors] = -np.asarray(direction)
        for at in self._slacks:
            bounds[at] = (0, 0)
        for at in self._errors:
            bounds[at] = (-within_mw, within_mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        assert result.status in (0, 2), result.message
        return result.x[self._errors] if result.status == 0 else None

    def least_curtailment_mw(self, error_mw):
        """With each plant free to fall to zero output. None if that is not enough."""
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._errors] = -1
        for at in self._slacks:
            bounds[at] = (0, 0)
        for at, mw in zip(self._errors, error_mw, strict=True):
            bounds[at] = (mw, mw)
        for at, plant, mw in zip(self._errors, self.base_point.plants, error_mw, strict=False):
            bounds[at] = (min(mw, -plant.forecast_mw), mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        return None if result.fun is None else result.fun + error_mw.sum()

    def _variable(self, bounds):
        self._bounds.append(bounds)
        return len(self._bounds) - 1

    def _slack(self):
        self._slacks.append(self._variable((0, None)))
        return self._slacks[-1]

    def _limit(self, terms, most, slack=None):
        self._at_most.append(({**terms, slack or self._slack(): -1}, most))

    def _find_islands(self, branches):
        neighbours = defaultdict(list)
        for branch in branches:
            neighbours[branch.from_bus].append(branch.to_bus)
            neighbours[branch.to_bus].append(branch.from_bus)
        islands, seen = [], set()
        for start in sorted(self.buses, key=lambda bus: not bus.reference):
            if start.id not in seen:
                seen.add(start.id)
                islands.append([start.id])
                for bus in islands[-1]:
                    for other in neighbours[bus]:
                        if other not in seen:
                            seen.add(other)
                            islands[-1].append(other)
        return islands

    def _injections(self):
        point, minutes = self.base_point, self.base_point.interval_s / 60
        bus_of = {generator.id: generator.bus for generator in self.network.generators}
        fixed, moving, spending = defaultdict(float), defaultdict(dict), {}
        for unit in point.units:
            bus = bus_of[unit.id] if unit.bus is None else unit.bus
            fixed[bus] += unit.p_mw
            for sign, reserve, bound, ramp, price in (
                (1, unit.reserve_up_mw, unit.max_mw, unit.ramp_up_mw_per_min, unit.cost_up_per_mw),
                (
                    -1,
                    unit.reserve_down_mw,
                    unit.min_mw,
                    unit.ramp_down_mw_per_min,
                    unit.cost_down_per_mw,
                ),
            ):
                if bound is not None:
                    reserve = min(reserve, max(sign * (bound - unit.p_mw), 0))
                if ramp is not None:
                    reserve = min(reserve, ramp * minutes)
                move = self._variable((0, None))
                self.reserves[unit.id, sign] = len(self._at_most), reserve
                self._limit({move: 1}, reserve)
                moving[bus][move], spending[move] = sign, price or 0
        if point.redispatch_budget is not None:
            dearest = max(spending.values(), default=0) or 1
            terms = {move: price / dearest for move, price in spending.items()}
            self._limit(terms, point.redispatch_budget / dearest)
        withheld = defaultdict(float)
        for plant, error in zip(point.plants, self._errors, strict=False):
            bus = bus_of[plant.id] if plant.bus is None else plant.bus
            fixed[bus] += plant.forecast_mw
            if plant.limit_mw is not None:
                withheld[bus] += max(plant.forecast_mw - plant.limit_mw, 0)
            moving[bus][error] = 1
        for injection in self.network.injections:
            fixed[injection.bus] += injection.p_mw

        load = defaultdict(float)
        for bus in self.buses:
            fixed[bus.id] -= bus.shunt_mw
            if point.loads is None:
                load[bus.id] = bus.load_mw * (1 if point.load_scale is None else point.load_scale)
        for each in point.loads or []:
            load[each.bus] += each.p_mw
        drawn = {bus.id: max(load[bus.id], 0) for bus in self.buses}
        zones = zip(point.uncertain_loads, self._errors[len(point.plants) :], strict=True)
        for zone, error in zones:
            for bus, share in self._shared(
                1, {b: drawn.get(b, 0) for b in zone.buses or drawn}
            ).items():
                moving[bus][error] = -share
        shunt = {bus.id: bus.shunt_mw for bus in self.buses}
        for island in self._islands:
            for bus in island:
                fixed[bus] -= load[bus]
            surplus = sum(fixed[bus] - withheld[bus] for bus in island)
            if point.losses_mw is not None:
                lost = self._shared(point.losses_mw, drawn)
            elif -surplus <= abs(sum(load[bus] + shunt[bus] for bus in island)) / 1000:
                lost = self._shared(surplus, {bus: drawn[bus] for bus in island})
            else:
                lost = dict.fromkeys(island, 0)
            # What is left over stays in the buses' own equations, for the units to answer.
            for bus in island:
                fixed[bus] -= lost[bus]
            moving[island[0]].update({self._slack(): 1, self._slack(): -1})
        return fixed, moving

    @staticmethod
    def _shared(mw, weights):
        total = sum(weights.values())
        return {
            bus: mw * (each / total if total else 1 / len(weights)) for bus, each in weights.items()
        }

    def _add_network(self, branches, emergency):
        references = {island[0] for island in self._islands}
        angle = {b.id: self._variable((0, 0) if b.id in references else FREE) for b in self.buses}
        balance = {bus.id: defaultdict(float, self._moving[bus.id]) for bus in self.buses}
        overrides = {each.branch: each for each in self.base_point.ratings}
        flows = {}
        for branch in branches:
            flow = flows[branch.id] = self._variable(FREE)
            balance[branch.from_bus][flow] -= 1
            balance[branch.to_bus][flow] += 1
            # Angles are in radians times base MVA.
            law = {angle[branch.from_bus]: 1, angle[branch.to_bus]: -1}
            law[flow] = -branch.reactance_pu * branch.tap
            self._equal.append((law, math.radians(branch.shift_deg) * self.network.base_mva))
            normal, after_loss = branch.rating_mw, branch.emergency_rating_mw
            if override := overrides.get(branch.id):
                normal = normal if override.rating_mw is None else override.rating_mw
                if override.emergency_rating_mw is not None:
                    after_loss = override.emergency_rating_mw
            if rating := (after_loss or normal) if emergency else normal:
                for sign in (1, -1):
                    self._limit({flow: sign}, rating, self._overload[branch.id, sign])
        self._equal += [(balance[bus.id], -self._fixed[bus.id]) for bus in self.buses]
        return flows

    def _matrix(self, rows):
        if not rows:
            return None, None
        entries = [(at, *term) for at, (terms, _) in enumerate(rows) for term in terms.items()]
        at, column, value = zip(*entries, strict=True)
        shape = (len(rows), len(self._bounds))
        return sparse.csr_array((value, (at, column)), shape=shape), [side for _, side in rows]


def assert_exact(result, reference):
    """Every verdict is the reference's, and every boundary is valid and touches the region."""
    errors_mw, found = result.errors_mw, result.boundary_set
    assert result.outside_rows == reference.outside_rows(errors_mw)
    excluded = np.zeros(len(errors_mw), dtype=bool)
    for boundary in found.boundaries:
        excluded |= errors_mw @ boundary.coefficients > boundary.limit_mw + 1e-7
        farthest_mw = reference.support_mw(boundary.coefficients)
        if found.region_empty:
            assert farthest_mw == -math.inf
        else:
            assert abs(farthest_mw - boundary.limit_mw) < 1e-3, (farthest_mw, boundary)
    assert np.flatnonzero(excluded).tolist() == result.outside_rows
