// Which points keep many linear bounds. region/admission/sieve.py explains and packs the arrays.
#include "singles.h"

#define ROWS_FETCHED_AHEAD 4

// For SINGLES rows of length 1: each one's part along the axis, the length of its other part, and
// its bounds.
typedef struct {
    Singles along, across, low, high;
} Bounds;

INLINE float sum_of_singles(Singles a) {
    a += __builtin_shufflevector(a, a, 8, 9, 10, 11, 12, 13, 14, 15, 0, 1, 2, 3, 4, 5, 6, 7);
    a += __builtin_shufflevector(a, a, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3);
    return (a[0] + a[2]) + (a[1] + a[3]);
}

// A tile has SINGLES rows, stored by column.
INLINE Singles product(const Singles *tile, int64_t columns, const float *x) {
    Singles a = {0}, b = {0}, c = {0}, d = {0};
    int64_t at = 0;
    for (; at + 4 <= columns; at += 4) {
        a += tile[at] * x[at], b += tile[at + 1] * x[at + 1];
        c += tile[at + 2] * x[at + 2], d += tile[at + 3] * x[at + 3];
    }
    for (; at < columns; at++) a += tile[at] * x[at];
    return (a + b) + (c + d);
}

// Gives each of the `chosen` points its radius, and a miss that is 0 only if it keeps every bound.
//
// `whitening` is lower triangular. No row of a tile, or of any later one, has a bound nearer than
// its `safe_radius`. Rounding changes no level by more than `margin` times the radius.
KERNEL int64_t sift(int64_t size, const double middle[size], int64_t strips,
                    const float whitening[16 * strips * size], const float axis[16 * strips],
                    int64_t tiles, const float rows[16 * tiles * size],
                    const float bounds[64 * tiles], const float safe_radius[tiles], double margin,
                    int64_t all_points, const double points[all_points * size], int64_t count,
                    const int64_t chosen[count], double misses[count], double radii[count]) {
    if (strips * SINGLES < size) return BAD_INDEX;
    for (int64_t at = 0; at < count; at++)
        if (chosen[at] < 0 || chosen[at] >= all_points) return BAD_INDEX;
    Arena arena = {NULL, (2 * strips + 1) * sizeof(Singles)};
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    float *restrict x = carve(&arena, strips, sizeof(Singles));
    Singles *u = carve(&arena, strips, sizeof(Singles));
    for (int64_t at = 0; at < count; at++) {
        if (at + ROWS_FETCHED_AHEAD < count)
            for (int64_t e = 0; e < size; e += 8)
                __builtin_prefetch(points + chosen[at + ROWS_FETCHED_AHEAD] * size + e);
        const double *point = points + chosen[at] * size;
        for (int64_t e = 0; e < size; e++) x[e] = point[e] - middle[e];
        Singles squares = {0}, on_axis = {0};
        for (int64_t strip = 0; strip < strips; strip++) {
            int64_t columns = (strip + 1) * SINGLES < size ? (strip + 1) * SINGLES : size;
            u[strip] = product((const Singles *)whitening + strip * size, columns, x);
            squares += u[strip] * u[strip], on_axis += u[strip] * ((const Singles *)axis)[strip];
        }
        // The least radius covers what underflows.
        float radius = sqrtf(sum_of_singles(squares)) + 1e-9f, height = sum_of_singles(on_axis);
        float slack = (float)margin * radius, miss = radius < INFINITY ? 0 : INFINITY;
        for (int64_t tile = 0; tile < tiles && !miss && radius + slack >= safe_radius[tile];
             tile++) {
            const Bounds *b = (const Bounds *)bounds + tile;
            Singles level = b->along * height, doubt = b->across * radius + slack;
            if (!any_single(singles_max(level - b->high, b->low - level) > -doubt)) continue;
            level = product((const Singles *)rows + tile * size, size, (const float *)u);
            Singles excess = singles_max(level - b->high, b->low - level) + slack;
            if (any_single(excess > 0)) miss = largest_single(excess);
        }
        misses[at] = miss, radii[at] = radius + slack;
    }
    free(block);
    return 0;
}
