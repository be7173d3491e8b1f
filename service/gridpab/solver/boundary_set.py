"""One solve: from verdicts, through the chosen method, to the finished boundary set."""

import time
from collections import Counter
from concurrent.futures import Executor
from hashlib import blake2b
from typing import TypeVar

import numpy as np

from gridpab.analysis.confidence import assess
from gridpab.arrays import Floats
from gridpab.backends import cbc
from gridpab.explain.notes import worded
from gridpab.messages.analysis import DoNotExceed
from gridpab.messages.boundaries import Boundary, BoundarySet, Effort, OdpCounts, Timing
from gridpab.model.constraints import Constraints
from gridpab.model.facet import exclusions
from gridpab.region.cover import most_informative_first
from gridpab.region.search import INSIDE, OUTSIDE, UNDECIDED
from gridpab.solver import methods
from gridpab.solver.types import Options, Result
from gridpab.solver.workspace import Workspace

_Boundary = TypeVar("_Boundary", bound=Boundary)


def find_boundaries(
    workspace: Workspace,
    pinned_mw: Floats,
    options: Options,
    executor: Executor | None,
    started: float,
) -> Result:
    deadline = None if options.deadline_s is None else started + options.deadline_s
    problem, base_point = workspace.problem, workspace.problem.base_point
    lps_before = workspace.lps
    startup_before_s = cbc.startup_seconds()
    search = workspace.search
    facets_before = len(search.facets) if search.centre else 0
    points_reused = workspace.classify_window(deadline)
    errors_mw, verdicts = workspace.window.errors_mw, workspace.window.verdicts
    outside = verdicts == OUTSIDE
    outside_rows, undecided = np.flatnonzero(outside), np.flatnonzero(verdicts == UNDECIDED)
    outside_mw = errors_mw.take(outside_rows, axis=0)

    search.look_between(outside_mw, deadline)
    pinned = list(dict.fromkeys(filter(None, map(search.boundary_of, pinned_mw))))
    if search.centre is None:
        pinned = search.facets
    selection = methods.select(search, outside_mw, pinned, options, executor, deadline)
    chosen = {facet.signature for facet in selection.facets}
    facets = selection.facets + [facet for facet in pinned if facet.signature not in chosen]
    crossed = exclusions(facets, outside_mw)
    if selection.proven is None:
        order, _ = most_informative_first(crossed)
        facets, crossed = [facets[at] for at in order], crossed[order]
    confidence = None
    stability: list[float | None] = [None] * len(facets)
    if options.confidence and len(errors_mw) and not len(undecided):
        exhaustive = options.method == "full" and selection.complete
        summary_mw = workspace.window.summary_mw
        found, shares, notes = assess(summary_mw, outside, crossed, exhaustive=exhaustive)
        confidence, stability = found.model_copy(update={"note": worded(notes)}), shares.tolist()

    excludes = [int(np.count_nonzero(row)) for row in crossed]
    first = crossed.argmax(axis=0)[crossed.any(axis=0)] if facets else np.zeros(0, dtype=np.int64)
    newly_excludes = np.bincount(first, minlength=len(facets)).tolist()
    proven = dict(enumerate(selection.proven or []))
    # By id, since `full` finds a pinned boundary again as a facet of its own.
    pinned_ids = {workspace.boundary(facet).id for facet in pinned}
    described = [workspace.boundary(facet) for facet in facets]
    boundaries = [
        boundary.model_copy(
            update={
                "excludes": excludes[at],
                "newly_excludes": newly_excludes[at],
                "never_active": not (excludes[at] or len(undecided) or boundary.id in pinned_ids),
                "proven_optimal": proven.get(at),
                "stability": stability[at],
            }
        )
        for at, boundary in enumerate(described)
    ]
    boundaries = with_distinct_ids(boundaries)
    agc_rows = None
    if options.agc and workspace.agc:
        inside = np.flatnonzero(verdicts == INSIDE)
        agc_rows = inside[workspace.agc.overloading(errors_mw[inside])].tolist()
    counts = OdpCounts(total=len(errors_mw), outside=len(outside_mw), undecided=len(undecided))
    content = base_point.interval_start, counts, [(b.id, b.limit_mw) for b in boundaries]
    boundary_set = BoundarySet(
        id=blake2b(repr(content).encode(), digest_size=16).hexdigest(),
        area="",
        interval_start=base_point.interval_start,
        interval_s=base_point.interval_s,
        revision=0,
        base_point_revision=base_point.revision,
        method=options.method,
        flow_model=problem.flow_model,
        complete=selection.complete and not len(undecided),
        plants=problem.injections.id,
        forecasts_mw=problem.injections.forecast_mw.tolist(),
        uncertain_loads=[zone.id for zone in base_point.uncertain_loads],
        boundaries=boundaries,
        odps=counts,
        region_empty=search.centre is None,
        forecast_violation_mw=round(workspace.forecast_violation_mw, 6),
        mismatch_mw=round(float(problem.balance.mismatch_mw.sum()), 6) + 0.0,
        deficit_mw=round(float(problem.balance.deficit_mw.sum()), 6) + 0.0,
        ac_losses_mw=problem.ac_losses_mw,
        contingencies_evaluated=problem.contingencies.evaluated - len(problem.unconverged),
        contingencies_not_evaluated=workspace.not_evaluated,
        contingencies_that_split=workspace.cut_off,
        warnings=workspace.warnings,
        do_not_exceed=_box(search.constraints, errors_mw, deadline) if options.dne else None,
        confidence=confidence,
        effort=Effort(
            lps=workspace.lps - lps_before + selection.lps,
            points_reused=points_reused,
            facets_reused=facets_before,
            factorisation_reused=workspace.factors_reused or lps_before > 0,
        ),
        timing=Timing(
            solve_s=time.monotonic() - started - (cbc.startup_seconds() - startup_before_s)
        ),
    )
    return Result(
        boundary_set, outside_rows.tolist(), undecided.tolist(), errors_mw, agc_rows=agc_rows
    )


def _box(constraints: Constraints, errors_mw: Floats, deadline: float | None) -> DoNotExceed:
    # Its part of scipy is slow to import, and most solves do not ask for it.
    from gridpab.analysis.do_not_exceed.limits import do_not_exceed

    found, notes = do_not_exceed(constraints, errors_mw, deadline)
    return found.model_copy(update={"note" if found.exists else "reason": worded(notes)})


def with_distinct_ids(boundaries: list[_Boundary]) -> list[_Boundary]:
    """Blends of the same limits in other proportions share a cause, but not an id."""
    seen: Counter[str] = Counter()
    distinct = []
    for boundary in boundaries:
        seen[boundary.id] += 1
        if (count := seen[boundary.id]) > 1:
            boundary = boundary.model_copy(update={"id": f"{boundary.id}-{count}"})
        distinct.append(boundary)
    return distinct
