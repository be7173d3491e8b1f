// Picks the reserves that a boundary lists and those that its cause names, of thousands.
#include "kernels.h"

typedef struct {
    bool waits;
    double relief, held_mw;
    int64_t at;
} Reserve;

INLINE bool precedes(Reserve a, Reserve b) {
    if (a.waits != b.waits) return b.waits;
    if (a.relief != b.relief) return a.relief > b.relief;
    return a.held_mw != b.held_mw ? a.held_mw > b.held_mw : a.at < b.at;
}

// `first` holds, in order, the first `most` of the `seen` that it was offered before this one.
INLINE void offer(Reserve *first, int64_t most, int64_t seen, Reserve reserve) {
    int64_t place = seen < most ? seen : most;
    for (; place > 0 && precedes(reserve, first[place - 1]); place--)
        if (place < most) first[place] = first[place - 1];
    if (place < most) first[place] = reserve;
}

// Reserves rank by relief, then by the MW held. Those with no relief do not count.
// Of more than `most`, those that hold nothing are left out first, but never the best of all.
// `counts` gets how many there were to choose from; places beyond that are not written.
KERNEL int64_t list_reserves(int64_t facets, int64_t reserves, int64_t most,
                             const double relief[facets * reserves], const double held_mw[reserves],
                             int64_t chosen[facets * most], int64_t counts[facets]) {
    Reserve *first = malloc((most + 1) * sizeof(Reserve));
    if (!first) return NO_MEMORY;
    for (int64_t facet = 0; facet < facets; facet++, relief += reserves, chosen += most) {
        Reserve best = {0};
        for (int64_t at = 0; at < reserves; at++) {
            Reserve each = {false, relief[at], held_mw[at], at};
            if (precedes(each, best)) best = each;
        }
        int64_t seen = 0;
        for (int64_t at = 0; at < reserves; at++) {
            Reserve each = {held_mw[at] <= 0 && at != best.at, relief[at], held_mw[at], at};
            if (each.relief > 0) offer(first, most, seen++, each);
        }
        int64_t kept = seen < most ? seen : most;
        for (int64_t place = 0; place < kept; place++) {
            first[place].waits = false;
            offer(first, most, place, first[place]);
        }
        for (int64_t place = 0; place < kept; place++) chosen[place] = first[place].at;
        counts[facet] = seen;
    }
    free(first);
    return 0;
}

// As above, for each way, among those that hold something. Units come after all other controls.
KERNEL int64_t name_reserves(int64_t facets, int64_t controls, int64_t most,
                             const double relief[facets * 2 * controls],
                             const double held_mw[2 * controls], const bool is_unit[controls],
                             int64_t chosen[facets * 2 * most], int64_t counts[facets * 2]) {
    Reserve *first = malloc((most + 1) * sizeof(Reserve));
    if (!first) return NO_MEMORY;
    for (int64_t row = 0; row < 2 * facets; row++, relief += controls, chosen += most) {
        int64_t seen = 0;
        for (int64_t at = 0; at < controls; at++) {
            Reserve each = {is_unit[at], relief[at], held_mw[row % 2 * controls + at], at};
            if (each.relief > 0 && each.held_mw > 0) offer(first, most, seen++, each);
        }
        for (int64_t place = 0; place < seen && place < most; place++)
            chosen[place] = first[place].at;
        counts[row] = seen;
    }
    free(first);
    return 0;
}
