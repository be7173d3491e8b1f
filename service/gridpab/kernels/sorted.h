// Looks numbers up among others that are in rising order.
#pragma once
#include "kernels.h"

typedef struct {
    int64_t count;
    const int64_t *values;
} Sorted;

// How many are below the value.
INLINE int64_t place_in(Sorted sorted, int64_t value) {
    int64_t low = 0, high = sorted.count;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (sorted.values[middle] < value) low = middle + 1;
        else high = middle;
    }
    return low;
}

static inline bool holds(Sorted sorted, int64_t value) {
    int64_t place = place_in(sorted, value);
    return place < sorted.count && sorted.values[place] == value;
}
