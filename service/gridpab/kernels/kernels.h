// What all kernels share. library.py says how one is declared and called.
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define KERNEL __declspec(dllexport)
#else
#define KERNEL __attribute__((visibility("default")))
#endif
#define INLINE static inline __attribute__((always_inline))

// A kernel returns this when it cannot get its working memory.
#define NO_MEMORY INT64_MIN
// And this when it is given an index that is out of range.
#define BAD_INDEX (INT64_MIN + 1)

// Eight numbers at once, at any address. The compiler splits them where registers are narrower.
#define LANES 8
typedef double Lanes __attribute__((vector_size(64), aligned(8), may_alias));
typedef int64_t LaneMask __attribute__((vector_size(64), aligned(8), may_alias));

INLINE int64_t whole_lanes(int64_t count) { return (count + LANES - 1) / LANES * LANES; }

// Unlike fmin and fmax, these are one instruction. They give b if either is NaN.
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE Lanes all_lanes(double value) { return (Lanes){0} + value; }

INLINE Lanes lanes_where(LaneMask mask, Lanes yes, Lanes no) {
    return (Lanes)((mask & (LaneMask)yes) | (~mask & (LaneMask)no));
}

INLINE Lanes lanes_min(Lanes a, Lanes b) { return lanes_where(a < b, a, b); }
INLINE Lanes lanes_max(Lanes a, Lanes b) { return lanes_where(a > b, a, b); }
INLINE Lanes lanes_abs(Lanes a) { return (Lanes)((LaneMask)a & INT64_MAX); }

// Compilers make one instruction of this.
INLINE Lanes lanes_sqrt(Lanes a) {
    for (int lane = 0; lane < LANES; lane++) a[lane] = sqrt(a[lane]);
    return a;
}

INLINE double least_lane(Lanes a) {
    a = lanes_min(a, __builtin_shufflevector(a, a, 4, 5, 6, 7, 0, 1, 2, 3));
    return lesser(lesser(a[0], a[1]), lesser(a[2], a[3]));
}

INLINE double sum_of(Lanes a) {
    return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
}

INLINE bool any_of(LaneMask a) { return a[0] | a[1] | a[2] | a[3] | a[4] | a[5] | a[6] | a[7]; }

// Working memory from one allocation. `carve` a first time with no `start` to learn the size.
typedef struct {
    char *start;
    size_t used;
} Arena;

INLINE void *carve(Arena *arena, int64_t count, size_t size) {
    size_t at = arena->used;
    arena->used += ((size_t)count * size + 63) / 64 * 64;
    return arena->start ? arena->start + at : NULL;
}

// Zeroed and aligned to cache lines. Returns what to free, or NULL.
INLINE void *open_arena(Arena *arena) {
    char *block = calloc(arena->used + 64, 1);
    *arena = (Arena){block ? block + (64 - (uintptr_t)block % 64) : NULL, 0};
    return block;
}
