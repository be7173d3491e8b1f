// The DC power flow of a factorised grid, for LANES cases at once. grid/circuit.py packs it.
//
//     Circuit circuit = circuit_of(layout, values);
//     Feeds feeds = feeds_of(feed_layout, gains);
//     respond(&circuit, &feeds, moves, work, flows);
//
// `moves` has Lanes for each input, `flows` for each branch, and `work` for each of circuit.nodes.
#pragma once
#include "kernels.h"

// The entries of a triangle, by pivot. Each refers to a later node.
typedef struct {
    const int32_t *starts, *nodes;
    const double *values;
} Triangle;

// The nodes are the unknowns in the order of their pivots, and then the ground, which stays at 0.
// A branch carries weight * (x[plus] - x[minus]). `swaps` are the pairs of rows that pivoting
// exchanged, and the rows of `upper` are divided by their pivots.
typedef struct {
    int64_t nodes, branches, swap_count;
    const int32_t *swaps, *plus, *minus;
    const double *weight, *susceptance, *inverse_pivots;
    Triangle lower, upper;
} Circuit;

INLINE Circuit circuit_of(const int32_t *layout, const double *values) {
    Circuit c = {.nodes = layout[0], .branches = layout[1], .swap_count = layout[2]};
    bool is_symmetric = layout[3];
    c.plus = layout + 4, c.minus = c.plus + c.branches, c.swaps = c.minus + c.branches;
    c.weight = values, c.susceptance = values + c.branches;
    c.inverse_pivots = c.susceptance + c.branches;
    const int32_t *starts = c.swaps + 2 * c.swap_count;
    c.upper = c.lower = (Triangle){starts, starts + c.nodes, c.inverse_pivots + c.nodes - 1};
    if (!is_symmetric) {
        int64_t entries = starts[c.nodes - 1];
        starts = c.lower.nodes + entries;
        c.upper = (Triangle){starts, starts + c.nodes, c.lower.values + entries};
    }
    return c;
}

// An entry adds gain * input to the source at a node or, from `sources` on, to a branch's flow.
typedef struct {
    int64_t sources, entries;
    const int32_t *input, *target;
    const double *gain;
} Feeds;

INLINE Feeds feeds_of(const int32_t *layout, const double *gains) {
    return (Feeds){layout[0], layout[1], layout + 2, layout + 2 + layout[1], gains};
}

// Zeroed and aligned. Free `*block`, which is NULL where there is no memory.
INLINE Lanes *new_lanes(int64_t count, void **block) {
    Arena arena = {NULL, (size_t)count * sizeof(Lanes)};
    *block = open_arena(&arena);
    return (Lanes *)arena.start;
}

INLINE void swap_rows(const Circuit *c, Lanes *x) {
    for (int64_t at = 0; at < c->swap_count; at++) {
        Lanes first = x[c->swaps[2 * at]];
        x[c->swaps[2 * at]] = x[c->swaps[2 * at + 1]];
        x[c->swaps[2 * at + 1]] = first;
    }
}

INLINE void eliminate(Triangle lower, int64_t pivot, Lanes *x) {
    Lanes source = x[pivot];
    for (int64_t at = lower.starts[pivot], end = lower.starts[pivot + 1]; at < end; at++)
        x[lower.nodes[at]] -= lower.values[at] * source;
}

// The entries are taken from the last, since the nearest node is the one that was just solved.
INLINE Lanes substituted(Triangle upper, int64_t pivot, Lanes value, const Lanes *x) {
    for (int64_t at = upper.starts[pivot + 1], end = upper.starts[pivot]; at-- > end;)
        value -= upper.values[at] * x[upper.nodes[at]];
    return value;
}

// Turns the sources at the nodes into the unknowns.
static inline void solve(const Circuit *circuit, Lanes *x) {
    const Circuit c = *circuit;
    swap_rows(&c, x);
    for (int64_t pivot = 0; pivot < c.nodes - 1; pivot++) eliminate(c.lower, pivot, x);
    x[c.nodes - 1] = (Lanes){0};
    for (int64_t pivot = c.nodes - 1; pivot-- > 0;)
        x[pivot] = substituted(c.upper, pivot, x[pivot] * c.inverse_pivots[pivot], x);
}

INLINE Lanes flow_in(const Circuit *c, int64_t branch, const Lanes *x) {
    return c->weight[branch] * (x[c->plus[branch]] - x[c->minus[branch]]);
}

// Sources at few nodes. They reach few others on the way forward, and only those are visited.
// `x` has `extra` Lanes after the ground's, which no solve touches. Free `block` if it is not NULL.
typedef struct {
    void *block;
    Lanes *x;
    bool *is_reached;
} SparseSources;

INLINE SparseSources new_sources(const Circuit *c, int64_t extra) {
    SparseSources s;
    s.x = new_lanes(c->nodes + extra + c->nodes / sizeof(Lanes) + 1, &s.block);
    s.is_reached = s.x ? (bool *)(s.x + c->nodes + extra) : NULL;
    return s;
}

// Where rows were exchanged, the nodes reached are not a path, so all count as reached.
INLINE void start_sources(const Circuit *c, SparseSources *s) {
    bool is_symmetric = c->lower.starts == c->upper.starts;
    memset(s->is_reached, !is_symmetric, c->nodes - 1);
    if (!is_symmetric) memset(s->x, 0, c->nodes * sizeof(Lanes));
}

// A node reaches the first in its column, and through that one all the others there.
INLINE Lanes *source_at(const Circuit *c, int64_t node, SparseSources *s) {
    const int32_t *starts = c->lower.starts;
    for (int64_t at = node; at < c->nodes - 1 && !s->is_reached[at];) {
        s->is_reached[at] = true, s->x[at] = (Lanes){0};
        if (starts[at] < starts[at + 1]) at = c->lower.nodes[starts[at]];
    }
    return &s->x[node];
}

// The sources of a phase shift in one lane. They are also how the flow follows from the unknowns.
INLINE void add_branch_source(const Circuit *c, int64_t branch, int64_t lane, double by,
                              SparseSources *s) {
    (*source_at(c, c->plus[branch], s))[lane] += by * c->weight[branch];
    (*source_at(c, c->minus[branch], s))[lane] -= by * c->weight[branch];
}

static inline void solve_sparse(const Circuit *circuit, SparseSources *sources) {
    const Circuit c = *circuit;
    Lanes *x = sources->x;
    const bool *is_reached = sources->is_reached, *end = is_reached + c.nodes - 1;
    swap_rows(&c, x);
    for (const bool *at = is_reached; (at = memchr(at, true, end - at)); at++)
        eliminate(c.lower, at - is_reached, x);
    x[c.nodes - 1] = (Lanes){0};
    for (int64_t pivot = c.nodes - 1; pivot-- > 0;) {
        Lanes value = {0};
        if (is_reached[pivot]) value = x[pivot] * c.inverse_pivots[pivot];
        x[pivot] = substituted(c.upper, pivot, value, x);
    }
}

static inline void solve_for_moves(const Circuit *c, const Feeds *feeds, const Lanes *moves,
                                   Lanes *x) {
    const Feeds f = *feeds;
    memset(x, 0, c->nodes * sizeof(Lanes));
    for (int64_t at = 0; at < f.sources; at++) x[f.target[at]] += f.gain[at] * moves[f.input[at]];
    solve(c, x);
}

static inline void respond(const Circuit *circuit, const Feeds *feeds, const Lanes *moves,
                           Lanes *work, Lanes *flows) {
    const Circuit c = *circuit;
    const Feeds f = *feeds;
    solve_for_moves(&c, &f, moves, work);
    for (int64_t branch = 0; branch < c.branches; branch++)
        flows[branch] = flow_in(&c, branch, work);
    for (int64_t at = f.sources; at < f.entries; at++)
        flows[f.target[at]] += f.gain[at] * moves[f.input[at]];
}

INLINE bool are_below(int64_t bound, int64_t count, const int64_t *indices) {
    for (int64_t at = 0; at < count; at++)
        if (indices[at] < 0 || indices[at] >= bound) return false;
    return true;
}

// How many of the lanes from `first` on are among the `count`.
INLINE int64_t lanes_used(int64_t first, int64_t count) {
    return count - first < LANES ? count - first : LANES;
}

// Lanes for each row, from `width` adjacent columns of a matrix.
INLINE void take_columns(int64_t rows, int64_t columns, int64_t width, const double *matrix,
                         Lanes *lanes) {
    if (width == LANES) {
        for (int64_t row = 0; row < rows; row++)
            lanes[row] = *(const Lanes *)&matrix[row * columns];
        return;
    }
    memset(lanes, 0, rows * sizeof(Lanes));
    for (int64_t lane = 0; lane < width; lane++)
        for (int64_t row = 0; row < rows; row++)
            ((double *)lanes)[row * LANES + lane] = matrix[row * columns + lane];
}

INLINE void put_columns(int64_t rows, int64_t columns, int64_t width, const Lanes *lanes,
                        double *matrix) {
    if (width == LANES) {
        for (int64_t row = 0; row < rows; row++) *(Lanes *)&matrix[row * columns] = lanes[row];
        return;
    }
    for (int64_t lane = 0; lane < width; lane++)
        for (int64_t row = 0; row < rows; row++)
            matrix[row * columns + lane] = ((const double *)lanes)[row * LANES + lane];
}
