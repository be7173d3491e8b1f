// The linearised AC flows.
#include "ac_flows.h"

// The four blocks of flows, for each column of sources by node.
KERNEL int64_t linear_flows(int64_t layout_size, const int32_t layout[layout_size],
                            int64_t value_count, const double values[value_count], int64_t width,
                            const int32_t end_nodes[4 * width], const double partials[16 * width],
                            int64_t nodes, int64_t columns, const double sources[nodes * columns],
                            double flows[4 * width * columns]) {
    const Circuit circuit = circuit_of(layout, values);
    const Slopes slopes = {width, end_nodes, partials};
    if (nodes != circuit.nodes) return BAD_INDEX;
    void *block;
    Lanes *x = new_lanes(nodes, &block);
    if (!block) return NO_MEMORY;
    for (int64_t first = 0; first < columns; first += LANES) {
        int64_t used = lanes_used(first, columns);
        take_columns(nodes, columns, used, sources + first, x);
        solve(&circuit, x);
        for (int64_t branch = 0; branch < width; branch++) {
            Lanes found[COMPONENTS];
            flows_in(&slopes, branch, x, found);
            put_columns(COMPONENTS, width * columns, used, found, flows + branch * columns + first);
        }
    }
    free(block);
    return 0;
}
