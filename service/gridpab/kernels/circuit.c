// Flows and shift factors from the factors of the DC power flow.
#include "circuit.h"

// Turns each column of sources into its unknowns.
KERNEL int64_t solve_columns(int64_t layout_size, const int32_t layout[layout_size],
                             int64_t value_count, const double values[value_count], int64_t nodes,
                             int64_t columns, double sources[nodes * columns]) {
    Circuit circuit = circuit_of(layout, values);
    void *block;
    Lanes *work = new_lanes(nodes, &block);
    if (!block) return NO_MEMORY;
    for (int64_t first = 0; first < columns; first += LANES) {
        take_columns(nodes, columns, lanes_used(first, columns), sources + first, work);
        solve(&circuit, work);
        put_columns(nodes, columns, lanes_used(first, columns), work, sources + first);
    }
    free(block);
    return 0;
}

// The change in every flow, for each column of moves.
KERNEL int64_t flow_changes(int64_t layout_size, const int32_t layout[layout_size],
                            int64_t value_count, const double values[value_count],
                            int64_t feed_count, const int32_t feed_layout[2 + 2 * feed_count],
                            const double gains[feed_count], int64_t inputs, int64_t branches,
                            int64_t columns, const double moves[inputs * columns],
                            double changes_mw[branches * columns]) {
    Circuit circuit = circuit_of(layout, values);
    Feeds feeds = feeds_of(feed_layout, gains);
    void *block;
    Lanes *work = new_lanes(circuit.nodes + inputs + branches, &block);
    if (!block) return NO_MEMORY;
    Lanes *moved = work + circuit.nodes, *flows = moved + inputs;
    for (int64_t first = 0; first < columns; first += LANES) {
        take_columns(inputs, columns, lanes_used(first, columns), moves + first, moved);
        respond(&circuit, &feeds, moved, work, flows);
        put_columns(branches, columns, lanes_used(first, columns), flows, changes_mw + first);
    }
    free(block);
    return 0;
}

// Adds to each row of `factors` how a weighted sum of flows answers the inputs. A term adds
// `weights` times the flow in `summed` to the sum `sum_of_term`. The system is symmetric, so a sum
// takes one solve.
KERNEL int64_t add_shift_factors(int64_t layout_size, const int32_t layout[layout_size],
                                 int64_t value_count, const double values[value_count],
                                 int64_t feed_count, const int32_t feed_layout[2 + 2 * feed_count],
                                 const double gains[feed_count], int64_t inputs, int64_t terms,
                                 const int64_t sum_of_term[terms], const int64_t summed[terms],
                                 const double weights[terms], int64_t sums,
                                 double factors[sums * inputs]) {
    const Circuit c = circuit_of(layout, values);
    const Feeds f = feeds_of(feed_layout, gains);
    if (!are_below(c.branches, terms, summed)) return BAD_INDEX;
    SparseSources s = new_sources(&c, inputs);
    if (!s.block) return NO_MEMORY;
    Lanes *by_input = s.x + c.nodes;
    for (int64_t first = 0; first < sums; first += LANES) {
        start_sources(&c, &s);
        memset(by_input, 0, inputs * sizeof(Lanes));
        for (int64_t term = 0; term < terms; term++) {
            int64_t lane = sum_of_term[term] - first, branch = summed[term];
            if (lane < 0 || lane >= LANES) continue;
            add_branch_source(&c, branch, lane, weights[term], &s);
            for (int64_t at = f.sources; at < f.entries; at++)
                if (f.target[at] == branch)
                    by_input[f.input[at]][lane] += weights[term] * f.gain[at];
        }
        solve_sparse(&c, &s);
        for (int64_t at = 0; at < f.sources; at++)
            by_input[f.input[at]] += f.gain[at] * s.x[f.target[at]];
        for (int64_t lane = 0; lane < lanes_used(first, sums); lane++)
            for (int64_t input = 0; input < inputs; input++)
                factors[(first + lane) * inputs + input] +=
                    ((double *)by_input)[input * LANES + lane];
    }
    free(s.block);
    return 0;
}

// The flow in every branch per unit of phase shift in each of the `shifted`.
KERNEL int64_t loop_flows(int64_t layout_size, const int32_t layout[layout_size],
                          int64_t value_count, const double values[value_count], int64_t branches,
                          int64_t columns, const int64_t shifted[columns],
                          double flows[branches * columns]) {
    const Circuit c = circuit_of(layout, values);
    if (!are_below(branches, columns, shifted)) return BAD_INDEX;
    SparseSources s = new_sources(&c, branches);
    if (!s.block) return NO_MEMORY;
    Lanes *found = s.x + c.nodes;
    for (int64_t first = 0; first < columns; first += LANES) {
        int64_t width = lanes_used(first, columns);
        start_sources(&c, &s);
        for (int64_t lane = 0; lane < width; lane++)
            add_branch_source(&c, shifted[first + lane], lane, 1, &s);
        solve_sparse(&c, &s);
        for (int64_t branch = 0; branch < branches; branch++)
            found[branch] = flow_in(&c, branch, s.x);
        for (int64_t lane = 0; lane < width; lane++)
            found[shifted[first + lane]][lane] -= c.susceptance[shifted[first + lane]];
        put_columns(branches, columns, width, found, flows + first);
    }
    free(s.block);
    return 0;
}
