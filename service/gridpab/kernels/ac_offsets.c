// What the AC flows after contingencies add to those of the outage factors. See grid/ac/offsets.py.
#include "ac_branches.h"

#define FETCHED_AHEAD 8

// A branch whose offset `matters` in some lanes, and the square of its larger end's flow.
typedef struct {
    Phasor offset_mva[2];
    Lanes square;
    LaneMask matters;
    int64_t branch;
} Found;

typedef struct {
    Branches branches;
    int64_t rows;
    const double *factors, *solved_mva, *least_mva;
    double base_mva;
    // The contingencies at hand. `carried_mw` is by row, and 0 in all lanes but the row's own.
    int64_t first_row, row_count;
    Lanes *carried_mw;
    LaneMask *is_lost;
    Phasor *voltage;
    Found *found;
} Block;

INLINE Lanes square_of(Phasor a) { return a.re * a.re + a.im * a.im; }

static int64_t find_offsets(const Block *b) {
    int64_t count = 0, width = b->branches.count;
    for (int64_t branch = 0; branch < width; branch++) {
        const double *factors = b->factors + branch * b->rows + b->first_row;
        if (branch + FETCHED_AHEAD < width) {
            __builtin_prefetch(factors + FETCHED_AHEAD * b->rows);
            __builtin_prefetch(factors + FETCHED_AHEAD * b->rows + b->row_count - 1);
        }
        if (b->least_mva[branch] == INFINITY) continue;
        Lanes shifted_mw = {0}, square = {0}, off = {0};
        for (int64_t row = 0; row < b->row_count; row++)
            shifted_mw += factors[row] * b->carried_mw[row];
        Found *next = &b->found[count];
        for (int end = 0; end < 2; end++) {
            Lanes scale = (Lanes)((LaneMask)all_lanes(end ? -b->base_mva : b->base_mva) &
                                  ~b->is_lost[branch]);
            Phasor flow = entering(&b->branches, branch, end, b->voltage);
            flow.re *= scale, flow.im *= scale;
            const double *before = b->solved_mva + 2 * (end * width + branch);
            next->offset_mva[end] = (Phasor){flow.re - before[0] - shifted_mw, flow.im - before[1]};
            square = lanes_max(square_of(flow), square);
            off = lanes_max(square_of(next->offset_mva[end]), off);
        }
        next->square = square, next->branch = branch;
        next->matters = off > b->least_mva[branch] * b->least_mva[branch];
        count += any_of(next->matters);
    }
    return count;
}

// For `count` contingencies, each with a row of voltages, and with the rows of `factors` between
// two of the `starts`. Writes the pairs of those `solved` whose offset passes the branch's
// `least_mva`, in order, and returns their number. `carried_mw` is by row.
KERNEL int64_t offsets_of_flows(int64_t width, const int64_t ends[2 * width],
                                const double of_ends[8 * width], const double solved_mva[4 * width],
                                const double least_mva[width], double base_mva, int64_t rows,
                                const int64_t lost[rows], const double carried_mw[rows],
                                const double factors[width * rows], int64_t count,
                                const int64_t starts[count + 1], const bool solved[count],
                                int64_t buses, const double voltage_pu[2 * count * buses],
                                int64_t pairs[2 * count * width], double size_mva[count * width],
                                float offset_mva[4 * count * width]) {
    if (!are_below(rows + 1, count + 1, starts) || !are_below(buses, 2 * width, ends))
        return BAD_INDEX;
    Block b = {{width, ends, of_ends}, rows, factors, solved_mva, least_mva, .base_mva = base_mva};
    Arena arena = {0};
    void *block = NULL;
    for (int pass = 0; pass < 2; pass++) {
        if (pass && !(block = open_arena(&arena))) return NO_MEMORY;
        b.carried_mw = carve(&arena, starts[count] - starts[0], sizeof(Lanes));
        b.is_lost = carve(&arena, width, sizeof(LaneMask));
        b.voltage = carve(&arena, buses, sizeof(Phasor));
        b.found = carve(&arena, width, sizeof(Found));
    }
    int64_t written = 0;
    for (int64_t first = 0; first < count; first += LANES) {
        int64_t used = lanes_used(first, count);
        const double *voltages[LANES];
        for (int lane = 0; lane < LANES; lane++)
            voltages[lane] = voltage_pu + 2 * (first + (lane < used ? lane : 0)) * buses;
        take_phasors(buses, voltages, b.voltage);
        b.first_row = starts[first], b.row_count = starts[first + used] - b.first_row;
        memset(b.carried_mw, 0, b.row_count * sizeof(Lanes));
        memset(b.is_lost, 0, width * sizeof(LaneMask));
        for (int lane = 0; lane < used; lane++)
            for (int64_t row = starts[first + lane]; row < starts[first + lane + 1]; row++) {
                b.carried_mw[row - b.first_row][lane] = carried_mw[row];
                if (lost[row] < width) b.is_lost[lost[row]][lane] = -1;
            }
        const Found *end = b.found + find_offsets(&b);
        for (int lane = 0; lane < used; lane++)
            for (const Found *each = b.found; solved[first + lane] && each < end; each++) {
                if (!each->matters[lane]) continue;
                pairs[2 * written] = first + lane, pairs[2 * written + 1] = each->branch;
                size_mva[written] = sqrt(each->square[lane]);
                for (int at = 0; at < 2; at++) {
                    offset_mva[4 * written + 2 * at] = each->offset_mva[at].re[lane];
                    offset_mva[4 * written + 2 * at + 1] = each->offset_mva[at].im[lane];
                }
                written++;
            }
    }
    free(block);
    return written;
}
