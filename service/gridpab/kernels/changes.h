// How every quantity changes, for LANES points. A flow is worked out each time that it is read,
// since on a large grid all the flows would not fit the processor's cache beside the unknowns.
#pragma once
#include "circuit.h"

// A term adds to the quantity `summed_in` its weight times an input or, past the inputs, a flow.
typedef struct {
    int64_t count;
    const int64_t *summed_in, *source;
    const double *weight;
} Terms;

// A quantity is its flow, if it is a branch, plus the `extra_mw` at its `slot`. Slot 0 stays 0.
typedef struct {
    Circuit circuit;
    Feeds feeds;
    Terms terms;
    int64_t inputs, quantities, slots;
    int32_t *slot;
    Lanes *moves, *unknowns, *extra_mw;
} Changes;

INLINE void carve_changes(Arena *arena, Changes *c) {
    c->slots = 1 + c->quantities - c->circuit.branches + c->feeds.entries - c->feeds.sources;
    c->slot = carve(arena, c->quantities, sizeof(int32_t));
    c->moves = carve(arena, c->inputs, sizeof(Lanes));
    c->unknowns = carve(arena, c->circuit.nodes, sizeof(Lanes));
    c->extra_mw = carve(arena, c->slots, sizeof(Lanes));
    if (!arena->start) return;
    int32_t last = 0;
    for (int64_t at = c->circuit.branches; at < c->quantities; at++) c->slot[at] = ++last;
    for (int64_t at = c->feeds.sources; at < c->feeds.entries; at++)
        c->slot[c->feeds.target[at]] = ++last;
}

INLINE Lanes change_of(const Changes *c, int64_t quantity) {
    Lanes extra_mw = c->extra_mw[c->slot[quantity]];
    if (quantity >= c->circuit.branches) return extra_mw;
    return flow_in(&c->circuit, quantity, c->unknowns) + extra_mw;
}

static inline void follow_the_moves(const Changes *c) {
    const Feeds f = c->feeds;
    const Terms t = c->terms;
    solve_for_moves(&c->circuit, &f, c->moves, c->unknowns);
    memset(c->extra_mw, 0, c->slots * sizeof(Lanes));
    for (int64_t at = f.sources; at < f.entries; at++)
        c->extra_mw[c->slot[f.target[at]]] += f.gain[at] * c->moves[f.input[at]];
    for (int64_t at = 0; at < t.count; at++) {
        int64_t flow = t.source[at] - c->inputs;
        Lanes source = flow < 0 ? c->moves[t.source[at]] : change_of(c, flow);
        c->extra_mw[c->slot[t.summed_in[at]]] += t.weight[at] * source;
    }
}
