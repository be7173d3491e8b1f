"""What a unit, plant or link carries when a contingency takes it: after the redispatch."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.sparse_rows import SparseRows
from gridpab.messages.base_point import BasePoint
from gridpab.model.controls import Levers
from gridpab.model.injections import UncertainInjections
from gridpab.model.losses import feeder_ids, line_sizes_mw


@dataclass(frozen=True)
class Outputs:
    """Some feeders' outputs: `base_mw`, plus `of_inputs` @ (the levers, then the errors)."""

    id: list[str]
    base_mw: Floats
    of_inputs: SparseRows


def control_of_feeder(base_point: BasePoint, feeders: Ints) -> Ints:
    """Each one's row among the controls, or -1."""
    units, plants, links = len(base_point.units), len(base_point.plants), len(base_point.links)
    is_link = (feeders >= units + plants) & (feeders < units + plants + links)
    return np.where(feeders < units, feeders, np.where(is_link, feeders - plants, -1))


def feeder_outputs_mw(grid: Grid, base_point: BasePoint, injections: UncertainInjections) -> Floats:
    units_mw = [unit.p_mw for unit in base_point.units]
    plants_mw = injections.scheduled_mw[: len(base_point.plants)]
    links_mw = [link.p_mw for link in base_point.links]
    return np.concatenate([units_mw, plants_mw, links_mw, line_sizes_mw(grid)])


def outputs_of(
    grid: Grid,
    base_point: BasePoint,
    feeders: Ints,
    levers: Levers,
    injections: UncertainInjections,
) -> Outputs:
    up, down, lever_count = levers.up, levers.down, len(levers.cost)
    shape = len(feeders), lever_count + len(injections.id)
    if not len(feeders):
        return Outputs([], np.zeros(0), SparseRows.empty(*shape))
    units, plants = len(base_point.units), len(base_point.plants)
    of_inputs = sparse.lil_array(shape)
    controls = control_of_feeder(base_point, feeders)
    for row, (feeder, control) in enumerate(zip(feeders.tolist(), controls.tolist(), strict=True)):
        if control >= 0:
            of_inputs[row, up[control]] = of_inputs[row, down[control]] = 1
        elif feeder < units + plants:
            of_inputs[row, lever_count + feeder - units] = 1
    base_mw = feeder_outputs_mw(grid, base_point, injections)
    ids = feeder_ids(grid, base_point)
    return Outputs(
        [ids[each] for each in feeders.tolist()], base_mw[feeders], SparseRows.of(of_inputs.tocsr())
    )
