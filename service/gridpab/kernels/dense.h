// Arithmetic on dense vectors whose length is a whole number of lanes.
#pragma once

#include "kernels.h"

#define AT(vector, first) (*(Lanes *)((vector) + (first)))

INLINE double dot(int64_t length, const double *a, const double *b) {
    Lanes sum = {0};
    for (int64_t i = 0; i < length; i += LANES) sum += AT(a, i) * AT(b, i);
    return sum_of(sum);
}

INLINE void add_scaled(int64_t length, double *sum, double weight, const double *vector) {
    for (int64_t i = 0; i < length; i += LANES) AT(sum, i) += weight * AT(vector, i);
}

// Adds the chosen rows of a matrix, each times its weight. Four at a time spare most stores.
INLINE void add_rows(int64_t length, double *sum, int64_t count, const double *weights,
                     const double *matrix, int64_t stride, const int64_t *chosen) {
    int64_t at = 0;
    for (; at + 4 <= count; at += 4) {
        const double *a = matrix + stride * chosen[at], *b = matrix + stride * chosen[at + 1];
        const double *c = matrix + stride * chosen[at + 2], *d = matrix + stride * chosen[at + 3];
        double wa = weights[at], wb = weights[at + 1], wc = weights[at + 2], wd = weights[at + 3];
        for (int64_t i = 0; i < length; i += LANES)
            AT(sum, i) += (wa * AT(a, i) + wb * AT(b, i)) + (wc * AT(c, i) + wd * AT(d, i));
    }
    for (; at < count; at++) add_scaled(length, sum, weights[at], matrix + stride * chosen[at]);
}

INLINE double least_of(Lanes a) {
    return lesser(lesser(lesser(a[0], a[4]), lesser(a[2], a[6])),
                  lesser(lesser(a[1], a[5]), lesser(a[3], a[7])));
}
