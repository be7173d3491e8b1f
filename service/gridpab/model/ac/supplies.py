"""What each unit, plant and link takes with it when a contingency loses it."""

import numpy as np
from scipy import sparse

from gridpab.grid.ac.outages import Supplies
from gridpab.model.ac.reactive import Sources
from gridpab.model.outputs import feeder_outputs_mw
from gridpab.model.problem import Problem


def supplies_of(problem: Problem, sources: Sources) -> Supplies:
    """A link that replaces a DC line has that line's converters, with their reactive power."""
    grid, base_point, feeders = problem.grid, problem.base_point, problem.feeders
    count, buses, holds = len(feeders.bus), len(grid.load_mw), ~np.isnan(sources.held_pu)
    output_mw = feeder_outputs_mw(grid, base_point, problem.injections)[:count]
    owner = np.full(len(sources.bus), -1)
    if count:
        generators = len(base_point.units) + len(base_point.plants)
        line_of_link = problem.placement.links.dc_line
        of_line = generators + len(line_of_link) + np.arange(len(grid.dc_lines.ids))
        of_line[line_of_link[line_of_link >= 0]] = generators + np.flatnonzero(line_of_link >= 0)
        owner[:generators] = np.arange(generators)
        owner[generators + grid.dc_lines.injection] = of_line[:, None]
    owned = np.flatnonzero(owner >= 0)
    at_sources, shape = (owner[owned], sources.bus[owned]), (count, buses)
    at_ends = np.arange(count).repeat(2), feeders.bus.ravel()
    active_mw = sparse.csr_array(((feeders.mw * output_mw[:, None]).ravel(), at_ends), shape)
    return Supplies(
        output_mw,
        active_mw + 1j * sparse.csr_array((sources.mvar[owned], at_sources), shape),
        sparse.csr_array((holds[owned].astype(float), at_sources), shape),
        np.bincount(sources.bus, holds, buses).astype(float),
    )
