"""A base point on a network, as the constraints of its dispatchable region."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.factors import Factors
from gridpab.grid.response import Response
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.upsets import Feeders
from gridpab.lazy import lazy
from gridpab.messages.base_point import BasePoint
from gridpab.messages.fields import FlowModel
from gridpab.model.balance import Balance, balance_of
from gridpab.model.base_flows import BaseFlows, base_flows_of
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Levers, controls_of
from gridpab.model.injections import injections_of
from gridpab.model.limits import Limits
from gridpab.model.losses import feeders_of
from gridpab.model.outputs import Outputs, control_of_feeder, outputs_of
from gridpab.model.placement import Placement
from gridpab.model.quantities import Quantities, quantities_of


class Problem:
    """Creating one checks the base point; the costly parts are built when first used."""

    flow_model: FlowModel = "dc"
    ac_losses_mw: float | None = None

    def __init__(
        self, base_point: BasePoint, placement: Placement, factors: Factors, mismatch_limit: float
    ) -> None:
        self.base_point, self.placement, self._factors = base_point, placement, factors
        self.topology, self.grid = factors.topology, factors.topology.grid
        self.controls = controls_of(self.topology, base_point, placement)
        self.injections = injections_of(self.grid, base_point, placement)
        scheduled = self.controls.pattern.blended(self.controls.scheduled_mw)
        scheduled += self.injections.pattern.blended(self.injections.scheduled_mw)
        buses = len(self.grid.load_mw)
        scheduled_mw = scheduled[:buses] - placement.links.replaced_mw
        self._shift_rad = scheduled[buses:]
        self.mismatch_limit = mismatch_limit
        self.balance = self._balanced(scheduled_mw)
        self._refuse_undetermined_flows()

    @lazy
    def constraints(self) -> Constraints:
        topology, base_point, placement = self.topology, self.base_point, self.placement
        # (2), (5), (6): each control moves from its schedule, within its reserves.
        lost = self.contingencies.lost_feeders
        apart = control_of_feeder(base_point, lost)
        priced = base_point.redispatch_budget is not None
        levers = Levers(self.controls, apart[apart >= 0], priced=priced)
        # (4): each quantity moves from its base value within its limits, also after contingencies.
        outputs = outputs_of(self.grid, base_point, lost, levers, self.injections)
        quantities = quantities_of(topology, base_point, placement, outputs.id, levers.dearest)
        limits = self._limits(quantities, outputs)
        # (3): in each island, the levers make up for the errors and the deficit.
        scheduled = Constraints(
            self._response, levers, self.injections, limits, self.balance.deficit_mw
        )
        return scheduled.from_the_forecasts()

    @lazy
    def base_flows(self) -> BaseFlows:
        return base_flows_of(
            self.topology, self.base_point, self.placement, self.balance, self._shift_rad
        )

    @lazy
    def contingencies(self) -> Contingencies:
        return self._factors.contingencies(self.placement.contingencies, self.feeders)

    @lazy
    def feeders(self) -> Feeders:
        placement = self.placement
        bus = np.append(placement.unit_bus, placement.plant_bus)
        weight = placement.units.participation
        return feeders_of(self.grid, weight, bus, placement.links, placement.contingencies)

    def has_keys_of(self, other: "Problem") -> bool:
        """Whether each key means the same limit in both."""
        if not (
            self.topology is other.topology
            and self.placement.contingencies == other.placement.contingencies
            and self.feeders.key == other.feeders.key
            and self.unconverged == other.unconverged
            and np.array_equal(self.placement.ratings.monitored, other.placement.ratings.monitored)
        ):
            return False
        ours, theirs = self.constraints.limits, other.constraints.limits
        same_outputs = ours.outputs.of_inputs.equals(theirs.outputs.of_inputs)
        return same_outputs and ours.quantities.measures_as(theirs.quantities)

    @property
    def skipped(self) -> list[tuple[str, str]]:
        """The ids of the contingencies that are not evaluated, each with why."""
        return self.contingencies.skipped + self.untrusted

    @property
    def untrusted(self) -> list[tuple[str, str]]:
        """Those of the `skipped` whose limits count, though keeping them proves nothing."""
        return []

    @property
    def unconverged(self) -> list[int]:
        """The contingencies, by their place in `contingencies`, that have no AC solution."""
        return []

    def _balanced(self, scheduled_mw: Floats) -> Balance:
        load_mw, losses_mw = self.placement.load_mw, self.base_point.losses_mw
        return balance_of(self.topology, scheduled_mw, load_mw, losses_mw, self.mismatch_limit)

    def _response(self, patterns: SparseRows) -> Response:
        return self._factors.response(patterns)

    def _limits(self, quantities: Quantities, outputs: Outputs) -> Limits:
        flow_mw, monitored = self.base_flows.start_mw, self.placement.ratings.monitored
        return Limits(
            quantities, flow_mw, outputs, self._emergency_mw, monitored, self.contingencies
        )

    @lazy
    def _emergency_mw(self) -> Floats:
        ratings = self.placement.ratings
        limited = self.topology.in_service & ratings.ever_monitored
        return np.where(limited, ratings.usable_mw(ratings.emergency_mw), np.inf)

    def _refuse_undetermined_flows(self) -> None:
        looped, placement = self.topology.ideal_in_loop, self.placement
        if not len(looped):
            return
        ratings = placement.ratings
        limited = (np.isfinite(ratings.normal_mw) & ratings.monitored)[looped]
        limited |= np.isin(looped, placement.interfaces.indices)
        if placement.contingencies:
            limited |= (np.isfinite(ratings.emergency_mw) & ratings.ever_monitored)[looped]
        reason = "is limited, but lies in a loop without reactance, so its flow is undetermined"
        if limited.any():
            raise InputError(
                Fault("branches", f"{self.grid.branch_label(row)} {reason}")
                for row in looped[limited]
            )
