"""Judges the likely points exactly, and names the boundaries that they cross."""

import numpy as np

from gridpab.analysis.risk.forecaster import Outlook
from gridpab.arrays import Floats
from gridpab.explain.notes import worded
from gridpab.messages.boundaries import LikelyBoundary, Risk
from gridpab.model.facet import exclusions
from gridpab.region.cover import most_informative_first
from gridpab.region.search import OUTSIDE, UNDECIDED
from gridpab.solver.boundary_set import with_distinct_ids
from gridpab.solver.workspace import Workspace

_MOST_BOUNDARIES = 10


def risk_of(workspace: Workspace, outlook: Outlook, deadline: float | None) -> Risk:
    total = len(outlook.errors_mw)
    verdicts = workspace.search.classify(outlook.errors_mw, deadline)
    outside_mw = outlook.errors_mw[verdicts == OUTSIDE]
    cut_short = bool((verdicts == UNDECIDED).any())
    return Risk(
        probability=len(outside_mw) / total if total and not cut_short else None,
        boundaries=likely_boundaries(workspace, outside_mw, total),
        notice_s=outlook.notice_s,
        points=total,
        basis=outlook.basis,
        note=worded({"no_time": cut_short} | outlook.notes),
    )


def likely_boundaries(workspace: Workspace, outside_mw: Floats, total: int) -> list[LikelyBoundary]:
    """For the points that the workspace has judged outside, of `total` in all."""
    facets = workspace.search.facets
    crossed = exclusions(facets, outside_mw)
    excludes = crossed.sum(axis=1).tolist()
    order, counts = most_informative_first(crossed)
    needed = order[: np.count_nonzero(counts)]
    boundaries, excluded = [], np.zeros(len(outside_mw), dtype=bool)
    for at in sorted(needed, key=lambda at: -excludes[at])[:_MOST_BOUNDARIES]:
        figures = {
            "excludes": excludes[at],
            "newly_excludes": int((crossed[at] & ~excluded).sum()),
            "probability": excludes[at] / total,
        }
        boundaries.append(LikelyBoundary(**vars(workspace.boundary(facets[at])) | figures))
        excluded |= crossed[at]
    return with_distinct_ids(boundaries)
