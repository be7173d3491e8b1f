// What the searches for broken limits share: the points in the lanes, and each one's worst limits.
#pragma once
#include "kernels.h"

// The first key of a point that has yet to be decided.
#define UNDECIDED -2
// A point whose moves and changes add up to more, or to NaN, never passes.
#define ABSURD_MW 1e30
// A limit takes the place of a like one that is broken only if it is worse by more.
#define TIE_MW 2e-8
// What one call may cost, in quantities checked.
#define MOST_WORK 1500000

// Each lane's worst limits so far, and the excess that a further one must pass to join them.
// A lane whose bar is infinite is closed.
typedef struct {
    int64_t most, found[LANES], *keys;
    double *excess_mw;
    Lanes bar_mw;
} Ranking;

INLINE void carve_ranking(Arena *arena, Ranking *r) {
    r->keys = carve(arena, LANES * r->most, sizeof(int64_t));
    r->excess_mw = carve(arena, LANES * r->most, sizeof(double));
}

INLINE void start_ranking(Ranking *r, double allowed_mw, LaneMask is_closed) {
    memset(r->found, 0, sizeof r->found);
    r->bar_mw = lanes_where(is_closed, all_lanes(INFINITY), all_lanes(allowed_mw));
}

static inline void rank(Ranking *r, int64_t lane, int64_t key, double excess_mw) {
    if (!(excess_mw > r->bar_mw[lane])) return;
    int64_t *keys = r->keys + lane * r->most;
    double *ranked_mw = r->excess_mw + lane * r->most;
    int64_t place = r->found[lane] < r->most ? r->found[lane]++ : r->most - 1;
    for (; place && ranked_mw[place - 1] < excess_mw; place--)
        keys[place] = keys[place - 1], ranked_mw[place] = ranked_mw[place - 1];
    keys[place] = key, ranked_mw[place] = excess_mw;
    if (r->found[lane] == r->most) r->bar_mw[lane] = ranked_mw[r->most - 1];
}

INLINE void close_the_broken(Ranking *r) {
    for (int64_t lane = 0; lane < LANES; lane++)
        if (r->found[lane]) r->bar_mw[lane] = INFINITY;
}

// The worst of some like limits: the least that its excess is, and which it is. That is -1 while
// the excess is only the bar.
typedef struct {
    Lanes excess_mw;
    LaneMask which;
} Worst;

INLINE Lanes to_beat(Worst worst) {
    return worst.excess_mw + (Lanes)((LaneMask)all_lanes(TIE_MW) & (worst.which >= 0));
}

INLINE void offer_worst(Worst *worst, Lanes excess_mw, LaneMask which) {
    LaneMask beats = excess_mw > to_beat(*worst);
    worst->excess_mw = lanes_where(beats, excess_mw, worst->excess_mw);
    worst->which = (beats & which) | (~beats & worst->which);
}

// Each point has a row of `inputs` numbers and a row of `most` keys. The lanes hold the `chosen`.
typedef struct {
    int64_t count, inputs, most;
    const double *points_mw;
    int64_t *keys, next, used, chosen[LANES];
} Points;

// Puts the next undecided points into the lanes, and says whether there were any.
INLINE bool take_points(Points *p, Lanes *moves) {
    for (p->used = 0; p->next < p->count && p->used < LANES; p->next++)
        if (p->keys[p->next * p->most] == UNDECIDED) p->chosen[p->used++] = p->next;
    if (!p->used) return false;
    // Spare lanes repeat a point, and so bring no further limit into play.
    const double *from[LANES];
    for (int64_t lane = 0; lane < LANES; lane++)
        from[lane] = p->points_mw + p->chosen[lane < p->used ? lane : 0] * p->inputs;
    for (int64_t at = 0, inputs = p->inputs; at < inputs; at++)
        for (int64_t lane = 0; lane < LANES; lane++) moves[at][lane] = from[lane][at];
    return true;
}

// Writes a lane's keys, padded with -1. An absurd point gets `any_key`.
INLINE void decide(Points *p, const Ranking *r, int64_t lane, bool is_absurd, int64_t any_key) {
    int64_t *row = p->keys + p->chosen[lane] * p->most;
    for (int64_t at = 0; at < p->most; at++)
        row[at] = at < r->found[lane] ? r->keys[lane * p->most + at] : -1;
    if (is_absurd) row[0] = any_key;
}

INLINE int64_t undecided_count(const Points *p) {
    int64_t count = 0;
    for (int64_t at = 0; at < p->count; at++) count += p->keys[at * p->most] == UNDECIDED;
    return count;
}
