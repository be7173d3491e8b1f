"""The yardstick: one warm-started HiGHS LP per point, with screened and lazily added rows.

It gives verdicts only. It borrows the product's factorisation and its merging of the units at a
bus, so that it differs in how points are decided and in nothing else.
"""

import time

import highspy
import numpy as np
from scipy import sparse

from testkit.grids import constraints_of

SAMPLE = 2000


def one_lp_per_point(network, base_point, errors_mw, sample=SAMPLE):
    """Outside rows among the first `sample`, and seconds with the LPs scaled to all points."""
    started = time.perf_counter()
    region = constraints_of(network, base_point)
    sample_mw = errors_mw[:sample]
    levers, plants, headroom_mw = _screened_rows(region, sample_mw)
    highs, islands = _balances(region), region.island_count
    active, outside = np.zeros(0, dtype=int), []
    prepared = time.perf_counter()
    for row, error_mw in enumerate(sample_mw):
        free_mw = headroom_mw - plants @ error_mw
        needed_mw = region.deficit_mw - region.error_balance @ error_mw
        count = islands + len(active)
        highs.changeRowsBounds(
            count,
            np.arange(count, dtype=np.int32),
            np.concatenate([needed_mw, np.full(len(active), -np.inf)]),
            np.concatenate([needed_mw, free_mw[active]]),
        )
        while True:
            if not _feasible(highs):
                outside.append(row)
                break
            excess_mw = levers @ np.array(highs.getSolution().col_value) - free_mw
            excess_mw[active] = 0
            broken = np.flatnonzero(excess_mw > 1e-6)
            if not len(broken):
                break
            broken = broken[np.argsort(-excess_mw[broken])[:10]]
            _add(highs, levers[broken], free_mw[broken])
            active = np.concatenate([active, broken])
    per_point_s = (time.perf_counter() - prepared) / len(sample_mw)
    return outside, prepared - started + per_point_s * len(errors_mw)


def one_lp_per_point_with_outages(network, base_point, errors_mw):
    """Likewise for all points. Its limits are too many to write out, so it borrows the product's
    search for broken ones as well."""
    started = time.perf_counter()
    region = constraints_of(network, base_point)
    highs, outside = _balances(region), []
    active = region.rows(np.zeros(0, dtype=np.int64))
    for row, error_mw in enumerate(errors_mw):
        needed_mw = region.deficit_mw - region.error_balance @ error_mw
        upper_mw = np.append(needed_mw, active.headroom_mw - active.errors @ error_mw)
        lower_mw = np.append(needed_mw, np.full(len(active.keys), -np.inf))
        rows = np.arange(len(upper_mw), dtype=np.int32)
        highs.changeRowsBounds(len(rows), rows, lower_mw, upper_mw)
        while _feasible(highs):
            redispatch_mw = np.array(highs.getSolution().col_value)
            broken = region.rows(region.violated(redispatch_mw, error_mw, known=active.keys))
            if not len(broken.keys):
                break
            _add(highs, broken.levers, broken.headroom_mw - broken.errors @ error_mw)
            active = region.rows(np.append(active.keys, broken.keys))
        else:
            outside.append(row)
    return outside, time.perf_counter() - started


def _balances(region):
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
        highs.setOptionValue(name, value)
    # With no objective the simplex can cycle; past this it starts afresh.
    highs.setOptionValue("simplex_iteration_limit", 1000)
    highs.addVars(region.lever_count, region.lower_mw, region.upper_mw)
    _add(highs, region.lever_balance, np.zeros(region.island_count))
    return highs


def _add(highs, matrix, upper):
    added = sparse.csr_array(matrix)
    lower = np.full(len(matrix), -np.inf)
    highs.addRows(len(matrix), lower, upper, added.nnz, added.indptr, added.indices, added.data)


def _feasible(highs):
    answers = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
    highs.run()
    # About one warm start in a thousand ends without an answer.
    for solver in ("simplex", "ipm"):
        if highs.getModelStatus() not in answers:
            highs.clearSolver()
            highs.setOptionValue("solver", solver)
            highs.run()
            highs.setOptionValue("solver", "simplex")
    if highs.getModelStatus() not in answers:
        raise RuntimeError(f"HiGHS stopped with {highs.getModelStatus()}")
    return highs.getModelStatus() == answers[0]


def _screened_rows(region, errors_mw):
    """Shift factors of the branch limits that interval arithmetic cannot rule out."""
    count = region.lever_count
    each = np.eye(count + region.error_count)
    factors = region.changes_mw(each[:count], each[count:])
    low_mw = np.concatenate([region.lower_mw, errors_mw.min(axis=0)])
    half_mw = (np.concatenate([region.upper_mw, errors_mw.max(axis=0)]) - low_mw) / 2
    # The injections add up to the deficit, so a row's mean moves its flow by a constant. Taking
    # it out tightens the bound.
    mean = factors @ half_mw / half_mw.sum()
    factors -= mean[:, None]
    moved_mw = mean * region.deficit_mw.sum()
    middle_mw, reach_mw = factors @ (low_mw + half_mw), np.abs(factors) @ half_mw
    rise_mw, fall_mw = region.limits.rise_mw - moved_mw, region.limits.fall_mw - moved_mw
    over, under = middle_mw + reach_mw > rise_mw, middle_mw - reach_mw < fall_mw
    rows = np.vstack([factors[over], -factors[under]])
    return rows[:, :count].copy(), rows[:, count:].copy(), np.r_[rise_mw[over], -fall_mw[under]]
