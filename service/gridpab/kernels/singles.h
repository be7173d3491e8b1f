// Sixteen single-precision numbers at once, for bounds that allow for their rounding.
#pragma once
#include "kernels.h"

#define SINGLES 16
typedef float Singles __attribute__((vector_size(64), aligned(4), may_alias));
typedef int32_t SingleMask __attribute__((vector_size(64), aligned(4), may_alias));

INLINE int64_t whole_singles(int64_t count) { return (count + SINGLES - 1) / SINGLES * SINGLES; }

INLINE Singles singles_abs(Singles a) { return (Singles)((SingleMask)a & INT32_MAX); }

// It gives b if either is NaN.
INLINE Singles singles_max(Singles a, Singles b) {
    SingleMask mask = a > b;
    return (Singles)((mask & (SingleMask)a) | (~mask & (SingleMask)b));
}

INLINE float largest_single(Singles a) {
    a = singles_max(
        a, __builtin_shufflevector(a, a, 8, 9, 10, 11, 12, 13, 14, 15, 0, 1, 2, 3, 4, 5, 6, 7));
    a = singles_max(a,
                    __builtin_shufflevector(a, a, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3));
    return greater(greater(a[0], a[1]), greater(a[2], a[3]));
}

// Compilers turn this into one test of a mask, where the processor has that.
INLINE bool any_single(SingleMask a) {
    int32_t some = 0;
    for (int lane = 0; lane < SINGLES; lane++) some |= a[lane];
    return some;
}
