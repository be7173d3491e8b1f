"""One solve: from verdicts, through the chosen method, to the finished boundary set."""

import time
from concurrent.futures import Executor
from contextlib import suppress
from hashlib import blake2b
from typing import Any, TypeVar

import numpy as np

from gridpab.analysis.confidence import assess
from gridpab.analysis.do_not_exceed.limits import do_not_exceed
from gridpab.arrays import Floats
from gridpab.backends import cbc
from gridpab.deadline import OutOfTime
from gridpab.explain.notes import worded
from gridpab.messages.analysis import DoNotExceed
from gridpab.messages.boundaries import Boundary, BoundarySet, Effort, OdpCounts, Timing
from gridpab.model.facet import Facet, exclusions
from gridpab.model.problem import Problem
from gridpab.region.cover import most_informative_first, points_excluded
from gridpab.region.methods.selection import Selection
from gridpab.region.search import INSIDE, OUTSIDE, UNDECIDED, Search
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
    forecast_violation_mw = workspace.forecast_violation_mw
    points_reused = workspace.classify_window(_share(deadline, 0.5) if options.dne else deadline)
    box = None
    if options.dne:
        # The limits get their turn before the time is used up, and leave some if it is needed.
        has_more = options.method != "facets" or (workspace.window.verdicts == UNDECIDED).any()
        box = _box(search, workspace.window.errors_mw, _share(deadline, 0.5 if has_more else 0.95))
        workspace.classify_window(deadline)
    errors_mw, verdicts = workspace.window.errors_mw, workspace.window.verdicts
    outside = verdicts == OUTSIDE
    outside_rows, undecided = np.flatnonzero(outside), np.flatnonzero(verdicts == UNDECIDED)
    outside_mw = errors_mw.take(outside_rows, axis=0)

    pinned, selection = _selected(search, outside_mw, pinned_mw, options, executor, deadline)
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

    excludes, newly_excludes = points_excluded(crossed)
    proven = dict(enumerate(selection.proven or []))
    described = workspace.described(facets)
    # By id, since `full` finds a pinned boundary again as a facet of its own.
    pinned_ids = {each["id"] for each in workspace.described(pinned)}
    boundaries = [
        Boundary(
            **each,
            excludes=excludes[at],
            newly_excludes=newly_excludes[at],
            never_active=not (excludes[at] or len(undecided) or each["id"] in pinned_ids),
            proven_optimal=proven.get(at),
            stability=stability[at],
        )
        for at, each in enumerate(described)
    ]
    boundaries = with_distinct_ids(boundaries)
    agc_rows = None
    if options.agc and workspace.agc:
        inside = np.flatnonzero(verdicts == INSIDE)
        with suppress(OutOfTime):
            agc_rows = inside[workspace.agc.overloading(errors_mw[inside])].tolist()
    counts = OdpCounts(total=len(errors_mw), outside=len(outside_mw), undecided=len(undecided))
    content = base_point.interval_start, counts, [(b.id, b.limit_mw) for b in boundaries]
    boundary_set = BoundarySet(
        **heading(problem, options),
        id=blake2b(repr(content).encode(), digest_size=16).hexdigest(),
        complete=selection.complete and not len(undecided),
        boundaries=boundaries,
        odps=counts,
        region_empty=search.centre is None,
        forecast_violation_mw=round(forecast_violation_mw, 6),
        ac_losses_mw=problem.ac_losses_mw,
        contingencies_evaluated=problem.contingencies.evaluated - len(problem.untrusted),
        contingencies_not_evaluated=workspace.not_evaluated,
        contingencies_that_split=workspace.cut_off,
        warnings=workspace.warnings,
        do_not_exceed=box,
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


def heading(problem: Problem, options: Options) -> dict[str, Any]:
    """The fields of a set that are known before any search."""
    base_point = problem.base_point
    return {
        "area": "",
        "interval_start": base_point.interval_start,
        "interval_s": base_point.interval_s,
        "revision": 0,
        "base_point_revision": base_point.revision,
        "method": options.method,
        "flow_model": problem.flow_model,
        "plants": problem.injections.id,
        "forecasts_mw": problem.injections.forecast_mw.tolist(),
        "uncertain_loads": [zone.id for zone in base_point.uncertain_loads],
        "mismatch_mw": round(float(problem.balance.mismatch_mw.sum()), 6) + 0.0,
        "deficit_mw": round(float(problem.balance.deficit_mw.sum()), 6) + 0.0,
    }


def _selected(
    search: Search,
    outside_mw: Floats,
    pinned_mw: Floats,
    options: Options,
    executor: Executor | None,
    deadline: float | None,
) -> tuple[list[Facet], Selection]:
    """The pinned facets and the method's choice or, out of time, those known that exclude most."""
    pinned = search.facets if search.centre is None else []
    try:
        if search.centre:
            search.look_between(outside_mw, deadline)
            pinned = list(dict.fromkeys(filter(None, map(search.boundary_of, pinned_mw))))
        return pinned, methods.select(search, outside_mw, pinned, options, executor, deadline)
    except OutOfTime:
        order, counts = most_informative_first(exclusions(known := search.facets, outside_mw))
        needed = [known[at] for at in order[: np.count_nonzero(counts)]]
        return pinned, Selection(needed, complete=False)


def _share(deadline: float | None, share: float) -> float | None:
    """The end of this share of the time that is left."""
    return deadline and deadline - (1 - share) * max(deadline - time.monotonic(), 0)


def _box(search: Search, errors_mw: Floats, deadline: float | None) -> DoNotExceed:
    found, notes = DoNotExceed(exists=False, complete=False), dict[str, int](no_time=True)
    with suppress(OutOfTime):
        found, notes = do_not_exceed(search.constraints, errors_mw, deadline, search.watched)
    return found.model_copy(update={"note" if found.exists else "reason": worded(notes)})


def with_distinct_ids(boundaries: list[_Boundary]) -> list[_Boundary]:
    """Blends of the same limits in other proportions share a cause, but not an id."""
    seen: dict[str, int] = {}
    distinct = []
    for boundary in boundaries:
        seen[boundary.id] = count = seen.get(boundary.id, 0) + 1
        if count > 1:
            boundary = boundary.model_copy(update={"id": f"{boundary.id}-{count}"})
        distinct.append(boundary)
    return distinct
