// Bounds on what a contingency can add to a branch. grid/outage_screen.py packs the tables.
//
// A contingency has a row for each of the n things that it loses. If it adds more than some amount
// to a branch, then one of its rows adds more than 1/n of that. So rows are screened one by one,
// each counted n times.
#pragma once
#include "singles.h"

// Covers the rounding of a few single-precision operations.
#define SINGLE_ROUNDING 1e-6
#define ROUNDED_UP (1 + SINGLE_ROUNDING)

typedef int16_t Shorts __attribute__((vector_size(32), aligned(2), may_alias));
typedef double Doubles __attribute__((vector_size(128), aligned(8), may_alias));

// A factor is its row's `step` times an entry of `exact` or, within `error`, of `rough`.
// A branch's entries are exact at row `exact_of` of `exact`, unless that is -1.
typedef struct {
    int64_t rows, branches, plain_rows;
    const int32_t *lost, *contingency, *is_bridge, *starts, *exact_of;
    const double *step, *error, *count, *exact;
    const int16_t *rough;
} Outages;

INLINE Outages outages_of(const int32_t *layout, const double *values, const int16_t *rough,
                          const int32_t *exact_of, const double *exact) {
    Outages o = {layout[0], layout[1], layout[2], .lost = layout + 3};
    o.contingency = o.lost + o.rows, o.is_bridge = o.contingency + o.rows;
    o.starts = o.is_bridge + o.branches;
    o.step = values, o.error = values + o.rows, o.count = values + 2 * o.rows;
    o.rough = rough, o.exact_of = exact_of, o.exact = exact;
    return o;
}

// The factors of one branch. Those before `first_rough` have no error.
typedef struct {
    const int16_t *rough;
    const double *exact;
    int64_t first_rough;
} Gains;

INLINE Gains gains_of(const Outages *o, int64_t branch) {
    if (o->exact_of[branch] >= 0)
        return (Gains){NULL, o->exact + o->exact_of[branch] * o->rows, o->rows};
    return (Gains){o->rough + branch * o->rows, NULL, o->is_bridge[branch] ? o->plain_rows : 0};
}

INLINE double gain_at(const Outages *o, Gains gains, int64_t row) {
    return o->step[row] * (gains.exact ? gains.exact[row] : gains.rough[row]);
}

INLINE double error_at(const Outages *o, Gains gains, int64_t row) {
    return row < gains.first_rough ? 0 : o->error[row];
}

// What each row can add for each step of a factor, and for its error. Both are padded with 0.
typedef struct {
    float *per_step_mw, *doubt_mw;
} Spill;

INLINE Spill new_spill(Arena *arena, int64_t rows) {
    float *per_step_mw = carve(arena, whole_singles(rows), sizeof(float));
    return (Spill){per_step_mw, carve(arena, whole_singles(rows), sizeof(float))};
}

// For a row whose lost thing carries at most this much.
INLINE void set_spill(const Outages *o, Spill spill, int64_t row, double size_mw) {
    size_mw *= o->count[row] * ROUNDED_UP;
    spill.per_step_mw[row] = size_mw * o->step[row], spill.doubt_mw[row] = size_mw * o->error[row];
}

// The most that each of SINGLES rows from `first` can add, counted n times.
INLINE Singles strengths(int64_t rows, Gains gains, Spill spill, int64_t first) {
    Singles steps;
    if (first + SINGLES > rows) {
        float last[SINGLES] = {0};
        for (int64_t row = first; row < rows; row++)
            last[row - first] = gains.exact ? gains.exact[row] : gains.rough[row];
        steps = *(const Singles *)last;
    } else if (gains.exact) {
        steps = __builtin_convertvector(*(const Doubles *)(gains.exact + first), Singles);
    } else {
        steps = __builtin_convertvector(*(const Shorts *)(gains.rough + first), Singles);
    }
    Singles most_mw = singles_abs(steps) * *(const Singles *)(spill.per_step_mw + first);
    bool is_rough = gains.first_rough < rows && gains.first_rough < first + SINGLES;
    if (is_rough) most_mw += *(const Singles *)(spill.doubt_mw + first);
    return most_mw;
}

// A branch's list is a run of groups, with its strongest rows first. A row's strength is the most
// that it can add, counted n times, while what it loses carries its typical flow. The branch's own
// loss is ignored, since it then carries nothing.
//
// No row from this group on is stronger than `strength_mw`, and no row after it, listed or not,
// than `rest_mw`. At typical flows, the errors of the `gain`s and their rounding come to at most
// `doubt_mw`. The places past `count` have no gain.
#define GROUP 4
typedef struct __attribute__((may_alias)) {
    float strength_mw, rest_mw, doubt_mw, gain[GROUP];
    int32_t lost[GROUP], row[GROUP];
    int16_t count, is_last;
} Group;
