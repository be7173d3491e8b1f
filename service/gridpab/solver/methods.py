"""Runs the chosen method on points that already have their verdicts."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.facet import Facet, crossings, exclusions
from gridpab.region.cover import fewest, most_informative_first
from gridpab.region.methods.full.traditional import traditional
from gridpab.region.methods.milp.parts import progressive_in_parts
from gridpab.region.methods.milp.progressive import progressive
from gridpab.region.methods.selection import Selection
from gridpab.region.search import Search
from gridpab.solver.types import Options


def select(
    search: Search,
    outside_mw: Floats,
    pinned: list[Facet],
    options: Options,
    executor: Executor | None,
    deadline: float | None,
) -> Selection:
    """The caller adds any `pinned` facet that is missing, and sorts all but `milp`'s steps."""
    if options.method == "full":
        return _excluding_all(traditional(search, deadline), search.facets, outside_mw)
    if options.method == "milp" and options.parts > 1:
        return progressive_in_parts(search, outside_mw, options.parts, executor, deadline)
    if options.method == "milp":
        return progressive(search, outside_mw, deadline)
    pool = search.facets
    required = np.array([pool.index(facet) for facet in pinned], dtype=np.int64)
    chosen, proven = fewest(exclusions(pool, outside_mw), required, deadline)
    return Selection([pool[at] for at in chosen], complete=proven)


def _excluding_all(selection: Selection, pool: list[Facet], outside_mw: Floats) -> Selection:
    """A region that was cut short must still not enclose a point known to be outside."""
    enclosed_mw = outside_mw
    for facet in selection.facets:
        enclosed_mw = enclosed_mw[~facet.crossed_by(enclosed_mw)]
    order, counts = most_informative_first(crossings(pool, enclosed_mw))
    missing = [pool[at] for at, count in zip(order, counts, strict=True) if count]
    return replace(selection, facets=selection.facets + missing)
