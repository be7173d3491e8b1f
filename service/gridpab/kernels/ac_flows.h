// Small changes around an AC power flow, for LANES cases at once. grid/ac/linearisation.py packs
// the arrays. Its Jacobian is a `Circuit` without branches, whose ground stands for what is fixed.
#pragma once
#include "circuit.h"

// P and Q at the from end, and then at the to end. Likewise the angle and the magnitude at each.
#define COMPONENTS 4

// By branch: the nodes of its four variables, and how each of its four flows follows those.
typedef struct {
    int64_t branches;
    const int32_t *nodes;
    const double *partials;
} Slopes;

INLINE void flows_in(const Slopes *s, int64_t branch, const Lanes *x, Lanes flows[COMPONENTS]) {
    const int32_t *nodes = s->nodes + COMPONENTS * branch;
    const double *by = s->partials + COMPONENTS * COMPONENTS * branch;
    Lanes a = x[nodes[0]], b = x[nodes[1]], c = x[nodes[2]], d = x[nodes[3]];
    for (int flow = 0; flow < COMPONENTS; flow++, by += COMPONENTS)
        flows[flow] = (by[0] * a + by[1] * b) + (by[2] * c + by[3] * d);
}
