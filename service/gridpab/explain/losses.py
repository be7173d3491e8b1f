"""Names what a contingency loses, and counts what it cuts off."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.messages.boundaries import CutOff
from gridpab.messages.bulk import assembled
from gridpab.model.losses import feeder_ids
from gridpab.model.problem import Problem
from gridpab.phrases import listed

_MOST_NAMED = 3
_LEAST_SHOWN_MW = 0.05


def cut_off(problem: Problem) -> list[CutOff]:
    contingencies = problem.contingencies
    if not contingencies.cuts_off:
        return []
    cut_mw = (contingencies.cut_off @ _by_bus_mw(problem)).round(6) + 0.0
    cut_mw[contingencies.factors.unsolvable] = 0
    rows, ids = np.flatnonzero(cut_mw.any(axis=1)), contingencies.losses.ids
    return assembled(
        CutOff,
        [
            {"id": ids[at], "load_mw": load_mw, "generation_mw": generation_mw}
            for at, (load_mw, generation_mw) in zip(
                rows.tolist(), cut_mw[rows].tolist(), strict=True
            )
        ],
    )


def after_the_loss(problem: Problem, contingency: int) -> str:
    grid, contingencies = problem.grid, problem.contingencies
    loss = contingencies.losses[contingency]
    labels = [grid.branch_label(each) for each in contingencies.branches(contingency).tolist()]
    if loss.feeders:
        ids = feeder_ids(grid, problem.base_point)
        generators = len(problem.base_point.units) + len(problem.base_point.plants)
        labels += [
            grid.unit_label(ids[at]) if at < generators else f"link {ids[at]}"
            for at in loss.feeders
        ]
    phrase = f"after the loss of {listed(labels, _MOST_NAMED, last=' and ')}"
    if problem.base_point.contingencies != "all":
        phrase += f" (contingency {loss.id})"
    if len(cut := contingencies.cut_by(contingency)):
        cut_mw = _by_bus_mw(problem)[cut].sum(axis=0)
        amounts = zip(cut_mw.tolist(), ("load", "generation"), strict=True)
        if parts := [f"{mw:.1f} MW of {what}" for mw, what in amounts if mw >= _LEAST_SHOWN_MW]:
            phrase += f", which cuts off {' and '.join(parts)}"
    return phrase


def _by_bus_mw(problem: Problem) -> Floats:
    """A column of load and one of generation."""
    placement, base_point = problem.placement, problem.base_point
    output_mw = np.append(
        problem.controls.scheduled_mw[: len(base_point.units)],
        problem.injections.scheduled_mw[: len(base_point.plants)],
    )
    bus = np.append(placement.unit_bus, placement.plant_bus)
    return np.column_stack([placement.load_mw, np.bincount(bus, output_mw, len(placement.load_mw))])
