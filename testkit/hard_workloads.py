"""Harder PGLib workloads: plants at weak buses, and base points exactly at their limits."""

from dataclasses import dataclass

import numpy as np

from gridpab.backends.highs import LinearProgram
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.response import FlowResponse, at_buses
from gridpab.messages.base_point import RatingOverride
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.workloads import PENETRATION, PLACEHOLDER_MW, Workload

# A plant's forecast takes at most this share of the ratings of the branches at its bus.
OUTLET_SHARE = 0.25
OVERLOAD_COST_PER_MW = 1e4
LEAST_ERROR_SCALE, MOST_ERROR_SCALE = 0.02, 1.0
_ROWS_PER_ROUND = 100


@dataclass
class HardWorkload(Workload):
    """Plants sit at random buses of the worse-connected half."""

    def __post_init__(self):
        super().__post_init__()
        grid, random = self.grid, np.random.default_rng([self.seed, 4])
        rating_mw = grid.rating_mw * (grid.branch_in_service & (grid.rating_mw < PLACEHOLDER_MW))
        ends = np.r_[grid.from_bus, grid.to_bus]
        outlet_mw = np.bincount(ends, np.tile(rating_mw, 2), len(grid.load_mw))
        rated = np.flatnonzero(outlet_mw)
        weaker = rated[np.argsort(outlet_mw[rated], kind="stable")[: len(rated) // 2]]
        self.plant_bus = random.choice(weaker, self.plants, replace=False)
        sizes = random.uniform(0.5, 1.5, self.plants)
        wanted_mw = PENETRATION * grid.load_mw.sum() * sizes / sizes.sum()
        self.forecast_mw = np.minimum(wanted_mw, OUTLET_SHARE * outlet_mw[self.plant_bus])

    def dispatched(self, every_outage):
        """The least-cost dispatch, secure against every single outage if asked.

        A rating that no dispatch can keep is raised to exactly the flow that it must carry.
        """
        grid, topology, buses = self.grid, self.topology, len(self.grid.load_mw)
        unit_bus = grid.generator_bus[self.unit_rows]
        fixed_mw = np.bincount(self.plant_bus, self.forecast_mw, buses) + grid.injection_mw
        fixed_mw -= grid.load_mw + grid.shunt_mw
        lost = np.flatnonzero(topology.in_service & ~topology.is_bridge & every_outage)
        factors = OutageFactors(topology, lost[:, None]).computed().factors
        response = FlowResponse(topology, at_buses(grid, unit_bus))
        program = LinearProgram(presolve="off")
        program.add_columns(
            self.low_mw, self.high_mw, np.array([u.cost_per_mwh for u in self.units])
        )
        demand_mw = -np.bincount(topology.island, fixed_mw)[response.islands]
        program.add_rows(response.balance, demand_mw, demand_mw)
        normal_mw = np.where(grid.rating_mw > 0, grid.rating_mw, np.inf)
        ratings_mw = np.array([normal_mw, np.fmax(grid.emergency_rating_mw, normal_mw)])
        fixed_flow_mw, overload = topology.flows_mw(fixed_mw), {}
        while program.settle():
            values = np.array(program.getSolution().col_value)
            p_mw = values[: len(unit_bus)].clip(self.low_mw, self.high_mw)
            flow_mw = topology.flows_mw(fixed_mw + np.bincount(unit_bus, p_mw, buses))
            worst, worst_mw = _worst_outages(factors, lost, flow_mw)
            needed_mw, allowed_mw = np.abs([flow_mw, worst_mw]), ratings_mw.copy()
            for place, column in overload.items():
                allowed_mw[place] += values[column]
            over = np.argwhere(needed_mw > allowed_mw + 1e-5)
            if not len(over):
                return self._base_point(p_mw, ratings_mw, needed_mw, every_outage)
            order = np.argsort(-(needed_mw / ratings_mw)[tuple(over.T)], kind="stable")
            for after, branch in over[order[:_ROWS_PER_ROUND]].tolist():
                if (after, branch) not in overload:
                    overload[after, branch] = program.getNumCol()
                    program.add_columns(
                        np.zeros(1), np.full(1, np.inf), np.full(1, OVERLOAD_COST_PER_MW)
                    )
                terms, weights = [branch], [1.0]
                if after:
                    terms, weights = (
                        [branch, lost[worst[branch]]],
                        [1, factors[worst[branch], branch]],
                    )
                weights = np.sign((worst_mw if after else flow_mw)[branch]) * np.array(weights)
                row = np.zeros((1, program.getNumCol()))
                row[0, : len(unit_bus)] = weights @ response.shift_factors(np.array(terms))
                row[0, overload[after, branch]] = -1
                free_mw = ratings_mw[after, branch] - weights @ fixed_flow_mw[terms]
                program.add_rows(row, -np.inf, free_mw)
        raise RuntimeError(f"the units of {self.case} cannot meet its load")

    def _base_point(self, p_mw, ratings_mw, needed_mw, every_outage):
        self.congested = int(np.count_nonzero(needed_mw > ratings_mw - 1e-3))
        raised_mw = np.maximum(ratings_mw, needed_mw)
        ratings = [
            RatingOverride(
                branch=self.network.branches[row].id,
                rating_mw=raised_mw[0, row],
                emergency_rating_mw=raised_mw[1, row],
            )
            for row in np.flatnonzero((needed_mw > ratings_mw).any(axis=0))
        ]
        more = {"ratings": ratings, "contingencies": "all" if every_outage else None}
        return self.with_outputs(p_mw, self.forecast_mw).model_copy(update=more)

    def scale_errors(self, base_point, share_outside):
        """As near to this share outside as errors of a believable size can come."""
        solver, low, high = Solver(self.network), LEAST_ERROR_SCALE, MOST_ERROR_SCALE
        for _ in range(5):
            self.error_scale = np.sqrt(low * high)
            result = solver.solve(base_point, self.errors_mw(200, 99), Options(confidence=False))
            if len(result.outside_rows) < share_outside * 200:
                low = self.error_scale
            else:
                high = self.error_scale
        self.error_scale = np.sqrt(low * high)


def _worst_outages(factors, lost, flow_mw):
    """For each branch, the outage after which it carries most, and that flow."""
    worst, worst_mw = np.zeros(len(flow_mw), dtype=int), np.zeros(len(flow_mw))
    for start in range(0, len(flow_mw) * bool(len(lost)), 32):
        block = slice(start, start + 32)
        after_mw = factors.T[block] * flow_mw[lost] + flow_mw[block, None]
        worst[block] = np.abs(after_mw).argmax(axis=1)
        worst_mw[block] = after_mw[np.arange(len(after_mw)), worst[block]]
    return worst, worst_mw
