// The AC flows after a contingency, and the tangents to a rating's circle that they pass.
// grid/ac/offsets.py describes the flows, and model/ac/limits.py the keys.
#pragma once
#include "ac_flows.h"
#include "outage_screen.h"
#include "sorted.h"

// As model/ac/circles.py has it.
#define TANGENTS 64

typedef struct {
    Lanes p, q;
} Power;

INLINE Lanes squared(Power s) { return s.p * s.p + s.q * s.q; }

// The quantities at LANES points. They start with P at each branch's from end, and end with a
// block by branch for each of the other components. `solved_mw` is at the power flow.
typedef struct {
    int64_t count, branches;
    const double *base_mw, *solved_mw;
    Lanes *change_mw;
} Quantities;

INLINE int64_t quantity_of(const Quantities *q, int64_t flow) {
    return flow < q->branches ? flow : flow + q->count - COMPONENTS * q->branches;
}

INLINE Lanes value_at(const Quantities *q, int64_t at) { return q->change_mw[at] + q->base_mw[at]; }
INLINE Lanes away_at(const Quantities *q, int64_t at) { return value_at(q, at) - q->solved_mw[at]; }

INLINE int64_t row_of(const Quantities *q, int64_t branch, int component) {
    return component ? branch + q->count - (COMPONENTS - component) * q->branches : branch;
}

INLINE Power flow_at(const Quantities *q, int64_t branch, int end) {
    return (Power){value_at(q, row_of(q, branch, 2 * end)),
                   value_at(q, row_of(q, branch, 2 * end + 1))};
}

INLINE Power flow_away(const Quantities *q, int64_t branch, int end) {
    return (Power){away_at(q, row_of(q, branch, 2 * end)),
                   away_at(q, row_of(q, branch, 2 * end + 1))};
}

// A contingency's pairs are in the order of their branches. Each has an offset and a slope for each
// component. `factors` is branches x rows, and `stress` is by row.
typedef struct {
    const int64_t *pair_starts, *pair_branch;
    const float *offset_mva, *slope_mva;
    const double *factors, *stress;
    const bool *is_plain;
} Offsets;

// Returns -1 if the branch has no offset after the contingency.
INLINE int64_t pair_of(const Offsets *f, int64_t contingency, int64_t branch) {
    int64_t start = f->pair_starts[contingency];
    Sorted own = {f->pair_starts[contingency + 1] - start, f->pair_branch + start};
    int64_t place = place_in(own, branch);
    return place < own.count && own.values[place] == branch ? start + place : -1;
}

// The flow at each end. Returns false if the branch is itself lost.
static inline bool flows_after(const Quantities *q, const Outages *o, const Offsets *f,
                               int64_t contingency, int64_t branch, Power after[2]) {
    Power added = {{0}, {0}};
    Lanes stress = all_lanes(-1);
    for (int64_t row = o->starts[contingency]; row < o->starts[contingency + 1]; row++) {
        int64_t lost = o->lost[row];
        if (lost == branch) return false;
        double gain = f->factors[branch * o->rows + row];
        added.p += gain * value_at(q, lost), stress += f->stress[row] * value_at(q, lost);
        if (f->is_plain[contingency]) added.q += gain * away_at(q, row_of(q, lost, 1));
    }
    int64_t pair = pair_of(f, contingency, branch);
    for (int end = 0; end < 2; end++) {
        after[end] = flow_at(q, branch, end);
        after[end].p += added.p, after[end].q += added.q;
        if (pair < 0) continue;
        int64_t at = COMPONENTS * pair + 2 * end;
        after[end].p += (double)f->offset_mva[at] + (double)f->slope_mva[at] * stress;
        after[end].q += (double)f->offset_mva[at + 1] + (double)f->slope_mva[at + 1] * stress;
    }
    return true;
}

// How far the flow reaches along the normal that it faces, and that one's number. `normals` holds
// the cosine and the sine of each.
static inline Lanes reach_along(const double *normals, Power flow, LaneMask *tangent) {
    Lanes p = lanes_abs(flow.p), q = lanes_abs(flow.q), reach = p;
    LaneMask best = {0};
    for (int64_t each = 1; each <= TANGENTS / 4; each++) {
        Lanes along = normals[2 * each] * p + normals[2 * each + 1] * q;
        LaneMask is_farther = along > reach;
        reach = lanes_where(is_farther, along, reach);
        best = (is_farther & each) | (~is_farther & best);
    }
    LaneMask is_back = flow.p < 0, is_below = flow.q < 0;
    best = (is_back & (TANGENTS / 2 - best)) | (~is_back & best);
    *tangent = (is_below & (TANGENTS - best)) | (~is_below & best);
    return reach;
}

// The contingency is -1 for none.
INLINE LaneMask key_of(const Quantities *q, int64_t contingency, int64_t branch, int end,
                       LaneMask tangent) {
    LaneMask turned = (tangent + TANGENTS / 4) % TANGENTS;
    LaneMask state = turned % (TANGENTS / 2) + (2 * (contingency + 1) + end) * (TANGENTS / 2);
    return 2 * (state * q->count + branch) + turned / (TANGENTS / 2);
}
