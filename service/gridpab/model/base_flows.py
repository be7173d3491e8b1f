"""The flows at the base point: computed, or the state estimator's where they are given."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint
from gridpab.model.balance import Balance
from gridpab.model.placement import Placement


@dataclass(frozen=True)
class BaseFlows:
    """By branch. Real flows always balance, so in the first two the loads go short of any deficit.

    `start_mw` is what the limits count from: it draws the deficit from the reference bus instead,
    as `Balance` explains.
    """

    computed_mw: Floats
    flow_mw: Floats
    start_mw: Floats


def base_flows_of(
    topology: Topology,
    base_point: BasePoint,
    placement: Placement,
    balance: Balance,
    shift_rad: Floats,
) -> BaseFlows:
    start_mw = computed_mw = topology.flows_mw(balance.injection_mw, shift_rad)
    if balance.deficit_mw.any():
        island, load_mw = topology.island, placement.load_mw.clip(0)
        total_mw = np.bincount(island, load_mw)[island]
        shares = np.divide(load_mw, total_mw, np.zeros(len(island)), where=total_mw > 0)
        unserved_mw = shares * balance.deficit_mw[island]
        computed_mw = topology.flows_mw(balance.injection_mw + unserved_mw, shift_rad)
    flow_mw = computed_mw.copy()
    flow_mw[placement.flow_branch] = [flow.p_mw for flow in base_point.flows]
    flow_mw *= topology.in_service
    return BaseFlows(computed_mw, flow_mw, start_mw + (flow_mw - computed_mw))
