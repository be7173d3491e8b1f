"""A base point whose region is built on its AC power flow and that one's linearisation."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridpab.arrays import Complexes, Floats
from gridpab.errors import InputError
from gridpab.grid.ac.linearisation import COMPONENTS
from gridpab.grid.ac.offsets import OutageOffsets
from gridpab.grid.ac.operating_point import OperatingPoint
from gridpab.grid.ac.response import AcResponse
from gridpab.grid.ac.solved import PowerFlows
from gridpab.grid.factors import Factors
from gridpab.grid.sparse_rows import SparseRows
from gridpab.lazy import lazy
from gridpab.messages.base_point import BasePoint
from gridpab.model.ac.limits import AcLimits
from gridpab.model.ac.reactive import reactive_loads_mvar, reactive_patterns, sources_of
from gridpab.model.ac.supplies import supplies_of
from gridpab.model.balance import Balance, balance_of
from gridpab.model.base_flows import BaseFlows
from gridpab.model.outputs import Outputs
from gridpab.model.placement import Placement
from gridpab.model.problem import Problem
from gridpab.model.quantities import Quantities, with_components

COLLAPSING_PU = 0.85


class AcProblem(Problem):
    """Creating one solves the power flow, and refuses a base point that has none.

    Its flows have four blocks by branch: P and Q at the from end, and then at the to end.
    """

    flow_model = "ac"
    point: OperatingPoint

    def __init__(
        self,
        base_point: BasePoint,
        placement: Placement,
        factors: Factors,
        mismatch_limit: float,
        power_flows: PowerFlows,
    ) -> None:
        self._power_flows, equipment = power_flows, power_flows.equipment
        self.sources = sources_of(equipment, base_point, placement)
        self._load_mvar = reactive_loads_mvar(equipment, base_point, placement.load_mw)
        # The circles give every reactive flow its share of the rating, whether given or not.
        ratings = replace(placement.ratings, reactive_mvar=0 * placement.ratings.reactive_mvar)
        super().__init__(base_point, replace(placement, ratings=ratings), factors, mismatch_limit)

    def _balanced(self, scheduled_mw: Floats) -> Balance:
        grid, topology, load_mw = self.grid, self.topology, self.placement.load_mw
        self._held_pu, given_mvar = self.sources.by_bus(len(load_mw))
        net_mw = scheduled_mw + grid.injection_mw - load_mw
        self._power_mva = net_mw + 1j * (given_mvar - self._load_mvar)
        try:
            self.point = self._power_flow(0.0, 0.0)
        except np.linalg.LinAlgError:
            reason = (
                f"the AC power flow finds no solution for {(net_mw + load_mw).sum():,.1f} MW "
                f"of generation and {load_mw.sum():,.1f} MW of load; check the outages, the "
                "voltage set points, and that every running unit is listed"
            )
            raise InputError.of("", reason) from None
        lost_mw = np.bincount(topology.island, net_mw - grid.shunt_mw) - self.point.surplus_mw
        self.ac_losses_mw = round(float(lost_mw.sum()), 6) + 0.0
        stated_mw = self.base_point.losses_mw
        return balance_of(topology, scheduled_mw, load_mw, stated_mw, self.mismatch_limit, lost_mw)

    def _power_flow(
        self, added_mva: Complexes | float, added_rad: Floats | float
    ) -> OperatingPoint:
        shift_rad = self.grid.shift_rad + self._shift_rad + added_rad
        given = self._power_mva + added_mva, self._held_pu, self.placement.load_mw, shift_rad
        return self._power_flows.at(self.topology, *given)

    def solved_at(self, redispatch_mw: Floats, error_mw: Floats) -> tuple[Floats, Floats, Floats]:
        """By a power flow at this dispatch: `flow_mw` and `start_mw` as in `base_flows`, and each
        island's deficit. Raises a LinAlgError where there is no solution."""
        off_mw = error_mw - self.injections.scheduled_error_mw
        added = self.constraints.levers.pattern.blended(
            redispatch_mw
        ) + self.injections.pattern.blended(off_mw)
        added_mw, added_rad = np.split(added, [len(self._held_pu)])
        point = self._power_flow(added_mw + 1j * (self._reactive.T @ off_mw), added_rad)
        deficit_mw = self.point.surplus_mw + self.balance.deficit_mw - point.surplus_mw
        flow_mw = point.flow_mw + self.base_flows.flow_mw - self.base_flows.computed_mw
        return flow_mw, flow_mw + self.point.from_the_loads_mw(-deficit_mw), deficit_mw

    @lazy
    def base_flows(self) -> BaseFlows:
        """A given flow moves both ends of its branch by its difference from the computed one."""
        computed_mw, rows = self.point.flow_mw, self.placement.flow_branch
        given = [(each.p_mw, each.q_mvar) for each in self.base_point.flows]
        at_from = computed_mw.reshape(COMPONENTS, -1)[:2]
        moved = np.zeros(at_from.shape)
        moved[:, rows] = np.nan_to_num(np.array(given, float).reshape(-1, 2).T - at_from[:, rows])
        flow_mw = computed_mw + np.tile((moved * self.topology.in_service).ravel(), 2)
        start_mw = flow_mw + self.point.from_the_loads_mw(-self.balance.deficit_mw)
        return BaseFlows(computed_mw, flow_mw, start_mw)

    @property
    def near_collapse(self) -> list[str]:
        """The contingencies after which a voltage is so low that no linear model can be trusted."""
        lowest_pu = self._offsets.lowest_pu if self._offsets else np.zeros(0)
        order = np.argsort(lowest_pu, kind="stable")[: np.count_nonzero(lowest_pu < COLLAPSING_PU)]
        return [self.contingencies.losses[at].id for at in order.tolist()]

    @property
    def untrusted(self) -> list[tuple[str, str]]:
        reasons = dict.fromkeys(self.near_collapse, "near_collapse")
        reasons |= {self.contingencies.losses[at].id: "diverges" for at in self.unconverged}
        return sorted(reasons.items(), key=lambda each: each[1])

    @property
    def unconverged(self) -> list[int]:
        return self._offsets.failed if self._offsets else []

    def _limits(self, quantities: Quantities, outputs: Outputs) -> AcLimits:
        return AcLimits(
            with_components(quantities, COMPONENTS),
            self.base_flows.start_mw,
            outputs,
            self._emergency_mw,
            self.placement.ratings.monitored,
            self.contingencies,
            self._offsets,
        )

    def _response(self, patterns: SparseRows) -> AcResponse:
        of_errors = self._reactive
        of_levers = sparse.csr_array((patterns.shape[0] - of_errors.shape[0], of_errors.shape[1]))
        reactive = sparse.vstack([of_levers, of_errors], "csr")
        return AcResponse(self.point.linearisation, patterns.csr, reactive)

    @lazy
    def _reactive(self) -> sparse.csr_array:
        plants, load_mw = len(self.base_point.plants), self.placement.load_mw
        return reactive_patterns(self.injections, plants, load_mw, self._load_mvar)

    @lazy
    def _offsets(self) -> OutageOffsets | None:
        if not self.contingencies.losses:
            return None
        supplies = supplies_of(self, self.sources)
        return self._power_flows.after(
            self.point, self.contingencies, self.feeders, supplies, self._emergency_mw
        )
