"""A base point on a network, as the constraints of its dispatchable region."""

import numpy as np

from gridpab.errors import Fault, InputError
from gridpab.grid.factors import Contingencies, Factors
from gridpab.lazy import lazy
from gridpab.messages.base_point import BasePoint
from gridpab.model.balance import balance_of
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Levers, controls_of
from gridpab.model.injections import injections_of
from gridpab.model.limits import Limits
from gridpab.model.placement import Placement
from gridpab.model.quantities import quantities_of


class Problem:
    """Creating one checks the base point; the costly parts are built when first used."""

    def __init__(
        self, base_point: BasePoint, placement: Placement, factors: Factors, mismatch_limit: float
    ) -> None:
        self.base_point, self.placement, self._factors = base_point, placement, factors
        self.topology, self.grid = factors.topology, factors.topology.grid
        self.controls = controls_of(self.grid, base_point, placement)
        self.injections = injections_of(self.grid, base_point, placement)
        scheduled = sum(t.pattern.T @ t.scheduled_mw for t in (self.controls, self.injections))
        scheduled_mw, self._shift_rad = np.split(scheduled, [len(self.grid.load_mw)])
        self.mismatch_limit = mismatch_limit
        self.balance = balance_of(
            self.topology, scheduled_mw, placement.load_mw, base_point.losses_mw, mismatch_limit
        )
        self._refuse_undetermined_flows()

    @lazy
    def constraints(self) -> Constraints:
        topology, base_point, placement = self.topology, self.base_point, self.placement
        # (2), (5), (6): each control moves from its schedule, within its reserves.
        levers = Levers(self.controls, priced=base_point.redispatch_budget is not None)
        # (4): each quantity moves from its base value within its limits, also after contingencies.
        quantities = quantities_of(topology, base_point, placement, levers.dearest)
        flow_mw = topology.flows_mw(self.balance.injection_mw, self._shift_rad)
        emergency_mw = np.where(topology.in_service, placement.emergency_rating_mw, np.inf)
        limits = Limits(quantities, flow_mw, emergency_mw, self.contingencies.factors)
        # (3): in each island, the levers make up for the errors and the deficit.
        scheduled = Constraints(topology, levers, self.injections, limits, self.balance.deficit_mw)
        return scheduled.from_the_forecasts()

    @lazy
    def contingencies(self) -> Contingencies:
        return self._factors.contingencies(self.placement.contingencies)

    def has_keys_of(self, other: "Problem") -> bool:
        """Whether each key means the same limit in both."""
        return (
            self.topology is other.topology
            and self.placement.contingencies == other.placement.contingencies
            and self.constraints.limits.quantities.measures_as(other.constraints.limits.quantities)
        )

    def _refuse_undetermined_flows(self) -> None:
        looped, placement = self.topology.ideal_in_loop, self.placement
        limited = np.isfinite(placement.rating_mw[looped])
        limited |= np.isin(looped, placement.interfaces.indices)
        if placement.contingencies:
            limited |= np.isfinite(placement.emergency_rating_mw[looped])
        reason = "is limited, but lies in a loop without reactance, so its flow is undetermined"
        if limited.any():
            raise InputError(
                Fault("branches", f"{self.grid.branch_label(row)} {reason}")
                for row in looped[limited]
            )
