// The exact AC power in a branch, for LANES cases at once. A complex number is two doubles.
#pragma once
#include "ac_flows.h"

typedef struct {
    Lanes re, im;
} Phasor;

INLINE Phasor plus_times(Phasor sum, const double *by, Phasor a) {
    return (Phasor){sum.re + by[0] * a.re - by[1] * a.im, sum.im + by[0] * a.im + by[1] * a.re};
}

// The voltage times the conjugate of the current.
INLINE Phasor power_of(Phasor v, Phasor i) {
    return (Phasor){v.re * i.re + v.im * i.im, v.im * i.re - v.re * i.im};
}

// The bus at each end, and the admittances by end, end and branch. grid/ac/circuit.py has more.
typedef struct {
    int64_t count;
    const int64_t *ends;
    const double *of_ends;
} Branches;

INLINE Phasor entering(const Branches *b, int64_t branch, int end, const Phasor *voltage) {
    Phasor current = {{0}, {0}};
    for (int other = 0; other < 2; other++)
        current = plus_times(current, b->of_ends + 2 * ((2 * end + other) * b->count + branch),
                             voltage[b->ends[other * b->count + branch]]);
    return power_of(voltage[b->ends[end * b->count + branch]], current);
}

// Each lane takes one of these rows of complex numbers.
INLINE void take_phasors(int64_t count, const double *const rows[LANES], Phasor *phasors) {
    for (int64_t at = 0; at < count; at++) {
        Phasor each;
        for (int lane = 0; lane < LANES; lane++)
            each.re[lane] = rows[lane][2 * at], each.im[lane] = rows[lane][2 * at + 1];
        phasors[at] = each;
    }
}
