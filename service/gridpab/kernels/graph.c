// Which buses hang together, and which branches alone hold them together.
#include "kernels.h"

// Searches the closed branches depth first, and returns how many parts they make. Parts are
// numbered by their first bus. The subtree of a bus is the `size` buses from its `rank` in `order`.
KERNEL int64_t search_depth_first(int64_t buses, int64_t branches, const int64_t from_bus[branches],
                                  const int64_t to_bus[branches], const bool closed[branches],
                                  int64_t part[buses], int64_t order[buses], int64_t rank[buses],
                                  int64_t size[buses], bool is_bridge[branches]) {
    for (int64_t b = 0; b < branches; b++)
        if (from_bus[b] < 0 || from_bus[b] >= buses || to_bus[b] < 0 || to_bus[b] >= buses)
            return BAD_INDEX;
    // An end is twice its branch, plus 1 at the to_bus. Those at one bus are a linked list.
    int32_t *unseen = malloc((3 * buses + 2 * branches + 1) * sizeof(int32_t));
    if (!unseen) return NO_MEMORY;
    // The end by which the search left a bus's parent, and the least rank that its subtree touches.
    int32_t *entry = unseen + buses, *highest = entry + buses, *next = highest + buses;
    for (int64_t bus = 0; bus < buses; bus++) unseen[bus] = part[bus] = -1;
    for (int64_t b = branches; b-- > 0;) {
        is_bridge[b] = false;
        if (!closed[b]) continue;
        next[2 * b] = unseen[from_bus[b]], unseen[from_bus[b]] = 2 * b;
        next[2 * b + 1] = unseen[to_bus[b]], unseen[to_bus[b]] = 2 * b + 1;
    }
    const int64_t *bus_at[2] = {from_bus, to_bus};
    int64_t parts = 0, seen = 0;
    for (int64_t root = 0; root < buses; root++) {
        if (part[root] >= 0) continue;
        part[root] = parts++, entry[root] = -2, highest[root] = rank[root] = seen;
        order[seen++] = root;
        for (int64_t bus = root;;) {
            int32_t end = unseen[bus];
            if (end >= 0) {
                unseen[bus] = next[end];
                int64_t other = bus_at[~end & 1][end / 2];
                if (part[other] < 0) {
                    part[other] = part[bus], entry[other] = end,
                    highest[other] = rank[other] = seen;
                    order[seen++] = bus = other;
                } else if ((end ^ 1) != entry[bus] && rank[other] < highest[bus]) {
                    highest[bus] = rank[other];
                }
                continue;
            }
            size[bus] = seen - rank[bus];
            if (bus == root) break;
            int64_t parent = bus_at[entry[bus] & 1][entry[bus] / 2];
            is_bridge[entry[bus] / 2] = highest[bus] == rank[bus];
            if (highest[bus] < highest[parent]) highest[parent] = highest[bus];
            bus = parent;
        }
    }
    free(unseen);
    return parts;
}
