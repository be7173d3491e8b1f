// The flows that the rows of outage factors stand for. grid/transfers.py describes the entries.
#include "circuit.h"

// The rough factors run from -STEPS to STEPS, with room for a peak that is a little above 1.
#define STEPS 32000
#define MOST_STEPS 32700
// The table's rows are far apart. So each gets this many blocks of columns at once, and is fetched
// some branches early.
#define STRIP 8
#define AHEAD 8

typedef int16_t RoughLanes __attribute__((vector_size(16), aligned(2), may_alias));
typedef struct {
    int32_t plus, minus, branch;
} Ends;
typedef struct {
    double source, own;
} Gains;

// The entries of a row run from its start to the next. Those after the last row's are the pickup.
typedef struct {
    int64_t rows, entries, islands;
    const int32_t *starts;
    const Ends *ends;
    const Gains *gains;
} Transfers;

INLINE Transfers transfers_of(int64_t rows, const int32_t *starts, int64_t entries,
                              const int32_t *ends, const double *gains, int64_t islands) {
    return (Transfers){rows, entries, islands, starts, (const Ends *)ends, (const Gains *)gains};
}

// Solves for a phase shift in each of these branches. As the system is symmetric, the value at a
// node is then the branch's flow per unit of source there.
static void solve_for_branches(const Circuit *c, const Transfers *t, int64_t count,
                               const int64_t *branches, SparseSources *s) {
    start_sources(c, s);
    for (int64_t lane = 0; lane < count; lane++) add_branch_source(c, branches[lane], lane, 1, s);
    solve_sparse(c, s);
    if (t->entries > t->starts[t->rows]) memset(s->x + c->nodes, 0, t->islands * sizeof(Lanes));
    for (int64_t at = t->starts[t->rows]; at < t->entries; at++)
        s->x[t->ends[at].minus] += t->gains[at].source * s->x[t->ends[at].plus];
}

INLINE Lanes factors_of_row(const Transfers *t, int64_t row, LaneMask branches, const Lanes *x) {
    Lanes sum = {0};
    for (int64_t at = t->starts[row]; at < t->starts[row + 1]; at++) {
        Ends ends = t->ends[at];
        Lanes own = (Lanes)((branches == ends.branch) & (LaneMask)all_lanes(t->gains[at].own));
        sum += t->gains[at].source * (x[ends.plus] - x[ends.minus]) + own;
    }
    return sum;
}

// For each of the `asked` branches, its factor in every row.
KERNEL int64_t factors_of_branches(int64_t layout_size, const int32_t layout[layout_size],
                                   int64_t value_count, const double values[value_count],
                                   int64_t rows, const int32_t starts[rows + 1], int64_t entries,
                                   const int32_t ends[3 * entries], const double gains[2 * entries],
                                   int64_t islands, int64_t count, const int64_t asked[count],
                                   double factors[count * rows]) {
    const Circuit c = circuit_of(layout, values);
    const Transfers t = transfers_of(rows, starts, entries, ends, gains, islands);
    if (!are_below(c.branches, count, asked)) return BAD_INDEX;
    SparseSources s = new_sources(&c, islands);
    if (!s.block) return NO_MEMORY;
    for (int64_t first = 0; first < count; first += LANES) {
        int64_t width = lanes_used(first, count);
        LaneMask branches = {0};
        memcpy(&branches, asked + first, width * sizeof(int64_t));
        solve_for_branches(&c, &t, width, asked + first, &s);
        for (int64_t row = 0; row < rows; row += LANES) {
            Lanes found[LANES];
            int64_t length = lanes_used(row, rows);
            for (int64_t at = 0; at < length; at++)
                found[at] = factors_of_row(&t, row + at, branches, s.x);
            for (int64_t lane = 0; lane < width; lane++)
                for (int64_t at = 0; at < length; at++)
                    factors[(first + lane) * rows + row + at] =
                        ((double *)found)[at * LANES + lane];
        }
    }
    free(s.block);
    return 0;
}

// The factors of pairs of a row and a branch, at one solve for each branch. It takes the branches
// from `first` on, at most about `most` of them, and returns the one to go on from.
KERNEL int64_t factors_of_pairs(int64_t layout_size, const int32_t layout[layout_size],
                                int64_t value_count, const double values[value_count], int64_t rows,
                                const int32_t starts[rows + 1], int64_t entries,
                                const int32_t ends[3 * entries], const double gains[2 * entries],
                                int64_t islands, int64_t pairs, const int64_t row_of[pairs],
                                const int64_t branch_of[pairs], int64_t first, int64_t most,
                                double factors[pairs]) {
    const Circuit c = circuit_of(layout, values);
    const Transfers t = transfers_of(rows, starts, entries, ends, gains, islands);
    if (!are_below(c.branches, pairs, branch_of) || !are_below(rows, pairs, row_of))
        return BAD_INDEX;
    // A branch's pairs are a linked list. They count from 1, so that 0 ends it.
    int64_t *last = calloc(c.branches + pairs + 1, sizeof(int64_t)), branch = first;
    SparseSources s = new_sources(&c, islands);
    if (!s.block || !last) return free(s.block), free(last), NO_MEMORY;
    int64_t *before = last + c.branches;
    for (int64_t pair = 0; pair < pairs; pair++)
        before[pair + 1] = last[branch_of[pair]], last[branch_of[pair]] = pair + 1;
    for (int64_t solved = 0; solved < most; solved += LANES) {
        int64_t width = 0, taken[LANES] = {0};
        for (; branch < c.branches && width < LANES; branch++)
            if (last[branch]) taken[width++] = branch;
        if (!width) break;
        solve_for_branches(&c, &t, width, taken, &s);
        for (int64_t lane = 0; lane < width; lane++)
            for (int64_t pair = last[taken[lane]]; pair; pair = before[pair])
                factors[pair - 1] =
                    factors_of_row(&t, row_of[pair - 1], *(LaneMask *)taken, s.x)[lane];
    }
    free(s.block), free(last);
    return branch;
}

static void solve_for_rows(const Circuit *c, const Transfers *t, int64_t first, int64_t width,
                           SparseSources *s) {
    bool picks_up = false;
    start_sources(c, s);
    if (t->entries > t->starts[t->rows]) memset(s->x + c->nodes, 0, t->islands * sizeof(Lanes));
    for (int64_t lane = 0; lane < width; lane++) {
        for (int64_t at = t->starts[first + lane]; at < t->starts[first + lane + 1]; at++) {
            (*source_at(c, t->ends[at].plus, s))[lane] += t->gains[at].source;
            (*source_at(c, t->ends[at].minus, s))[lane] -= t->gains[at].source;
            picks_up |= t->ends[at].plus >= c->nodes;
        }
    }
    for (int64_t at = t->starts[t->rows]; picks_up && at < t->entries; at++)
        *source_at(c, t->ends[at].plus, s) += t->gains[at].source * s->x[t->ends[at].minus];
    solve_sparse(c, s);
}

// What up to LANES rows add to a branch's flow directly.
static Lanes own_flows(const Transfers *t, int64_t first, int64_t width, int64_t branch) {
    Lanes own = {0};
    for (int64_t lane = 0; lane < width; lane++)
        for (int64_t at = t->starts[first + lane]; at < t->starts[first + lane + 1]; at++)
            if (t->ends[at].branch == branch) own[lane] += t->gains[at].own;
    return own;
}

// The branches whose factors are wanted. `has_own` is by branch, and may be set at -1 too.
typedef struct {
    int64_t count;
    const int64_t *branches;
    bool *has_own;
} Wanted;

// Rounds the flows times `steps`, and returns their largest sizes. Adding 1.5 * 2^52 rounds a
// number and leaves it in the low bits, and unlike a cast is defined for NaN too.
static Lanes round_flows(const Circuit *circuit, const Transfers *t, int64_t first, int64_t width,
                         Wanted wanted, const Lanes *x, Lanes steps, RoughLanes *rounded) {
    const Circuit c = *circuit;
    LaneMask peak = {0};
    for (int64_t at = 0; at < wanted.count; at++) {
        int64_t branch = wanted.branches[at];
        Lanes flow = flow_in(&c, branch, x);
        if (wanted.has_own[branch]) flow += own_flows(t, first, width, branch);
        // As integers, sizes keep their order, and NaN is the largest.
        LaneMask size = (LaneMask)lanes_abs(flow);
        peak = (LaneMask)lanes_where(size > peak, (Lanes)size, (Lanes)peak);
        rounded[at] = __builtin_convertvector((LaneMask)(flow * steps + 0x1.8p52), RoughLanes);
    }
    return (Lanes)peak;
}

typedef struct {
    Lanes scale, step, peak;
} Columns;

static Columns round_columns(const Circuit *c, const Transfers *t, int64_t first, int64_t width,
                             const bool *opens, Wanted wanted, const Lanes *x,
                             RoughLanes *rounded) {
    Lanes scale = all_lanes(1), range = scale, peak;
    for (int64_t lane = 0; lane < width; lane++) {
        int64_t at = t->starts[first + lane];
        if (opens[first + lane])
            scale[lane] = -1 / (flow_in(c, t->ends[at].branch, x)[lane] + t->gains[at].own);
    }
    for (int64_t at = t->starts[first]; at < t->starts[first + width]; at++)
        wanted.has_own[t->ends[at].branch] = true;
    // Only reactances of opposite sign make a factor larger than 1, so one pass usually does.
    for (int pass = 0;; pass++) {
        peak = lanes_abs(scale) *
               round_flows(c, t, first, width, wanted, x, scale * STEPS / range, rounded);
        if (pass || !any_of(peak * STEPS > MOST_STEPS)) break;
        range = lanes_max(peak, range);
    }
    memset(wanted.has_own, 0, c->branches);
    return (Columns){scale, range / STEPS, peak};
}

static void write_strip(Wanted wanted, int64_t width, const RoughLanes *strip, int64_t rows,
                        int16_t *rough) {
    for (int64_t at = 0; at < wanted.count; at++) {
        int16_t *row = rough + wanted.branches[at] * rows;
        if (width < STRIP * LANES) {
            for (int64_t column = 0; column < width; column += LANES)
                memcpy(row + column, &strip[column / LANES * wanted.count + at],
                       lanes_used(column, width) * sizeof(int16_t));
            continue;
        }
        int16_t *soon =
            at + AHEAD < wanted.count ? rough + wanted.branches[at + AHEAD] * rows : row;
        for (int64_t column = 0; column <= STRIP * LANES; column += 64 / sizeof(int16_t))
            __builtin_prefetch(soon + column, 1);
        for (int64_t block = 0; block < STRIP; block++)
            ((RoughLanes *)row)[block] = strip[block * wanted.count + at];
    }
}

// Fills the columns `first` to `end` of `rough`, which is branches x rows, for the `changed`
// branches. Sets each column's `step` and its largest factor. A row that `opens` a branch has one
// entry, a phase shift there, and its `scale` is set so that the branch's own factor becomes -1.
KERNEL int64_t rough_factors(int64_t layout_size, const int32_t layout[layout_size],
                             int64_t value_count, const double values[value_count], int64_t rows,
                             const int32_t starts[rows + 1], int64_t entries,
                             const int32_t ends[3 * entries], const double gains[2 * entries],
                             int64_t islands, int64_t branches, int64_t count,
                             const int64_t changed[count], const bool opens[rows], int64_t first,
                             int64_t end, double scale[rows], double step[rows], double peak[rows],
                             int16_t rough[branches * rows]) {
    const Circuit c = circuit_of(layout, values);
    const Transfers t = transfers_of(rows, starts, entries, ends, gains, islands);
    if (first < 0 || end > rows || !are_below(branches, count, changed)) return BAD_INDEX;
    RoughLanes *strip = malloc(STRIP * count * sizeof(RoughLanes) + branches + 1);
    SparseSources s = new_sources(&c, islands);
    if (!s.block || !strip) return free(s.block), free(strip), NO_MEMORY;
    Wanted wanted = {count, changed, (bool *)(strip + STRIP * count) + 1};
    memset(wanted.has_own, 0, branches);
    for (; first < end; first += STRIP * LANES) {
        int64_t stop = end - first < STRIP * LANES ? end : first + STRIP * LANES;
        for (int64_t row = first; row < stop; row += LANES) {
            int64_t width = lanes_used(row, stop);
            solve_for_rows(&c, &t, row, width, &s);
            RoughLanes *rounded = strip + (row - first) / LANES * count;
            Columns found = round_columns(&c, &t, row, width, opens, wanted, s.x, rounded);
            memcpy(scale + row, &found.scale, width * sizeof(double));
            memcpy(step + row, &found.step, width * sizeof(double));
            memcpy(peak + row, &found.peak, width * sizeof(double));
        }
        write_strip(wanted, stop - first, strip, rows, rough + first);
    }
    free(s.block), free(strip);
    return 0;
}
