"""Runs the chosen method on points that already have their verdicts."""

from concurrent.futures import Executor

import numpy as np

from gridpab.arrays import Floats
from gridpab.engine.types import Options
from gridpab.region.cover import fewest
from gridpab.region.facet import Facet, crossings
from gridpab.region.search import Search
from gridpab.region.selection import Selection


def select(
    search: Search,
    errors_mw: Floats,
    outside_mw: Floats,
    pinned: list[Facet],
    options: Options,
    executor: Executor | None,
    deadline: float | None,
) -> Selection:
    """The caller adds any `pinned` facet that is missing, and sorts all but `milp`'s steps."""
    pool = search.facets
    required = np.array([pool.index(facet) for facet in pinned], dtype=np.int64)
    chosen, proven = fewest(crossings(pool, outside_mw), required, deadline)
    return Selection([pool[at] for at in chosen], complete=proven)
