"""The dispatchable region as a bus-angle LP, one copy of the network per contingency.

It shares no code with the product: no shift factors, no outage factors, no lazy rows.
"""

import math
from collections import defaultdict
from itertools import chain

import numpy as np
from scipy import sparse

from gridpab.messages.base_point import Contingency

FREE = (None, None)


class BusAngleModel:
    """`skipped` lists the contingencies that cannot be evaluated, and `cut_off` the buses lost.

    `flows` has the variables of each copy by branch, the intact one under None. `settings` has
    each control's change as terms, by kind and id.
    """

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
        self._overrides = {each.branch: each for each in base_point.ratings}
        self._reactive = {each.branch: each.q_mvar for each in base_point.flows}
        self._islands = self._find_islands(closed)
        # A branch counts once, by its worst overload in any copy of the network.
        self._overload = defaultdict(self._slack)
        self._errors = [
            self._variable(FREE) for _ in base_point.plants + base_point.uncertain_loads
        ]
        # By unit, plant or link: for each of its ends, the bus, the fixed MW and the moving terms.
        self._feeders = defaultdict(list)
        self.settings, self.flows, self.cut_off, self._offset = {}, {}, {}, {}
        self._fixed, self._moving = self._injections()
        self._shifts = self._shifters(closed)
        if base_point.flows:
            computed = self.base_flows(closed)
            given = [each for each in base_point.flows if each.branch in computed]
            self._offset = {each.branch: each.p_mw - computed[each.branch] for each in given}

        flows = self._add_network(None, closed, self._islands, self._fixed, self._moving)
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
            losses = [Contingency(id=branch.id, branches=[branch.id]) for branch in closed]
        else:
            losses = base_point.contingencies or []
        self.skipped = [each.id for each in losses if not self._add_contingency(each, closed)]
        self._rows = (*self._matrix(self._at_most), *self._matrix(self._equal))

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
            own = self.settings["unit", unit.id] = {}
            self._feeders[unit.id].append((bus, unit.p_mw, own))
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
                own[move] = sign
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
            self._feeders[plant.id].append((bus, plant.forecast_mw, {error: 1}))
        ends, replaced = {}, {link.id for link in point.links}
        for injection in self.network.injections:
            line, _, end = injection.id.rpartition("-")
            ends[line, end] = injection.bus
            if line not in replaced:
                fixed[injection.bus] += injection.p_mw
                self._feeders[line].append((injection.bus, injection.p_mw, {}))
        for link in point.links:
            own = self.settings["link", link.id] = self._range(link.p_mw, link.min_mw, link.max_mw)
            for end, bus, sign in (("from", link.from_bus, -1), ("to", link.to_bus, 1)):
                bus = ends[link.id, end] if bus is None else bus
                terms = {at: sign * way for at, way in own.items()}
                fixed[bus] += sign * link.p_mw
                moving[bus].update(terms)
                self._feeders[link.id].append((bus, sign * link.p_mw, terms))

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
        self._drawn, self._withheld = drawn, withheld
        return fixed, moving

    def _range(self, value, least, most, per_mw=1):
        """The terms of a change within this range. Without one, nothing can give."""
        up = max((value if most is None else most) - value, 0)
        down = max(value - (value if least is None else least), 0)
        terms = {}
        for sign, room in ((1, up), (-1, down)) if up or down else ():
            move = self._variable((0, None))
            self._limit({move: 1}, room / per_mw)
            terms[move] = sign * per_mw
        return terms

    def _shifters(self, closed):
        """By branch: the degrees, and the terms of their change."""
        shifts = {branch.id: (branch.shift_deg, {}) for branch in closed}
        for each in self.base_point.shifters:
            # A MW of the violation is the angle that moves one MW on the shifter's own branch.
            still = defaultdict(float)
            moved = self._power_flow(closed, still, still | {each.branch: 1}).get(each.branch, 0)
            per_mw = (
                1 / abs(moved) if abs(moved) > 1e-6 else math.degrees(1 / self.network.base_mva)
            )
            terms = self._range(each.shift_deg, each.min_deg, each.max_deg, per_mw)
            shifts[each.branch], self.settings["shifter", each.branch] = (
                (each.shift_deg, terms),
                terms,
            )
        return shifts

    def base_flows(self, closed=None):
        """The computed flows at the schedule, with the loads going short of any deficit."""
        closed = closed or [b for b in self.network.branches if b.id in self.flows[None]]
        injected = {bus.id: self._fixed[bus.id] - self._withheld[bus.id] for bus in self.buses}
        for island in self._islands:
            drawn = {bus: self._drawn[bus] for bus in island}
            short = -sum(injected[bus] for bus in island)
            for bus, mw in self._shared(
                short, drawn if any(drawn.values()) else {island[0]: 1}
            ).items():
                injected[bus] += mw
        return self._power_flow(closed, injected, {b.id: self._shifts[b.id][0] for b in closed})

    def _power_flow(self, branches, injected, shift_deg):
        """Kirchhoff's two laws, solved densely for the flows and the angles."""
        at = {bus.id: len(branches) + row for row, bus in enumerate(self.buses)}
        laws = np.zeros((len(branches) + len(at),) * 2)
        for row, branch in enumerate(branches):
            laws[row, row] = -branch.reactance_pu * branch.tap
            for bus, sign in ((branch.from_bus, 1), (branch.to_bus, -1)):
                laws[row, at[bus]] += sign
                laws[at[bus], row] += sign
        sides = [math.radians(shift_deg[b.id]) * self.network.base_mva for b in branches]
        solved = np.linalg.lstsq(laws, sides + [injected[bus] for bus in at], rcond=None)[0]
        return {branch.id: mw for branch, mw in zip(branches, solved, strict=False)}

    def _add_contingency(self, lost, closed):
        """False where it cannot be evaluated."""
        left = [branch for branch in closed if branch.id not in lost.branches]
        gone, parts = {*lost.units, *lost.links}, self._find_islands(left)
        weights = {u.id: u.participation for u in self.base_point.units if u.participation}
        if (len(left) == len(closed) and not gone) or (
            len(parts) > len(self._islands) and not weights
        ):
            return False
        helpers = {self._feeders[name][0][0] for name in weights}
        islands = [
            max(
                (part for part in parts if part[0] in island),
                key=lambda part: (len(part), len(helpers & set(part)), island[0] in part),
            )
            for island in self._islands
        ]
        live = {bus for island in islands for bus in island}
        gone |= {name for name, ends in self._feeders.items() if {e[0] for e in ends} - live}
        fixed = defaultdict(float, self._fixed)
        moving = defaultdict(dict, {bus: dict(terms) for bus, terms in self._moving.items()})
        for bus, mw, terms in (end for name in gone for end in self._feeders[name]):
            fixed[bus] -= mw
            for at in terms:
                del moving[bus][at]
        # What a given flow adds to a lost branch has to go elsewhere too.
        for branch in (branch for branch in closed if branch.id in lost.branches):
            fixed[branch.from_bus] += self._offset.get(branch.id, 0)
            fixed[branch.to_bus] -= self._offset.get(branch.id, 0)
        for island, whole in zip(islands, self._islands, strict=True):
            pickup, helped = self._variable(FREE), False
            for name in weights.keys() - gone:
                if (bus := self._feeders[name][0][0]) in island:
                    moving[bus][pickup] = moving[bus].get(pickup, 0) + weights[name]
                    helped = True
            ends = [[end for end in self._feeders[name] if end[0] in island] for name in gone]
            upset = any(len(each) == 1 or sum(end[1] for end in each) for each in ends)
            if not helped and (upset or len(island) < len(whole)):
                return False
        self.cut_off[lost.id] = [bus.id for bus in self.buses if bus.id not in live]
        left = [branch for branch in left if branch.from_bus in live]
        self._add_network(lost, left, islands, fixed, moving)
        return True

    @staticmethod
    def _shared(mw, weights):
        total = sum(weights.values())
        return {
            bus: mw * (each / total if total else 1 / len(weights)) for bus, each in weights.items()
        }

    def _add_network(self, lost, branches, islands, fixed, moving):
        references, buses = {island[0] for island in islands}, list(chain(*islands))
        angle = {bus: self._variable((0, 0) if bus in references else FREE) for bus in buses}
        balance = {bus: defaultdict(float, moving[bus]) for bus in buses}
        demand = {bus: -fixed[bus] for bus in buses}
        monitored = (lost and lost.monitored) or self.base_point.monitored
        flows = self.flows[lost and lost.id] = {}
        for branch in branches:
            # The variable is the model's flow plus what the given flow adds to that.
            flow = flows[branch.id] = self._variable(FREE)
            offset = self._offset.get(branch.id, 0)
            for bus, sign in ((branch.from_bus, -1), (branch.to_bus, 1)):
                balance[bus][flow] += sign
                demand[bus] += sign * offset
            # Angles are in radians times base MVA.
            per_degree, reactance = (
                math.radians(self.network.base_mva),
                branch.reactance_pu * branch.tap,
            )
            shift_deg, terms = self._shifts[branch.id]
            law = {angle[branch.from_bus]: 1, angle[branch.to_bus]: -1, flow: -reactance}
            law |= {at: -per_degree * degrees for at, degrees in terms.items()}
            self._equal.append((law, per_degree * shift_deg - reactance * offset))
            rating = self.rating_mw(branch, emergency=lost is not None)
            if rating is not None and (monitored is None or branch.id in monitored):
                for sign in (1, -1):
                    self._limit({flow: sign}, rating, self._overload[branch.id])
        self._equal += [(balance[bus], demand[bus]) for bus in buses]
        return flows

    def rating_mw(self, branch, emergency):
        """What the active power may use; None for no limit."""
        normal, after_loss, margin = branch.rating_mw, branch.emergency_rating_mw, 0
        if override := self._overrides.get(branch.id):
            normal = normal if override.rating_mw is None else override.rating_mw
            if override.emergency_rating_mw is not None:
                after_loss = override.emergency_rating_mw
            margin = override.margin_mw
        if not (rating := (after_loss or normal) if emergency else normal):
            return None
        rating, mvar = rating - margin, abs(self._reactive.get(branch.id) or 0)
        return math.sqrt(rating**2 - mvar**2) if rating >= mvar else rating - mvar

    def _matrix(self, rows):
        if not rows:
            return None, None
        entries = [(at, *term) for at, (terms, _) in enumerate(rows) for term in terms.items()]
        at, column, value = zip(*entries, strict=True)
        shape = (len(rows), len(self._bounds))
        return sparse.csr_array((value, (at, column)), shape=shape), [side for _, side in rows]
