// Lists each branch's strongest outages, and finds the pairs that could overload a branch.
#include "outage_screen.h"

typedef struct {
    float strength_mw;
    int32_t row;
} Ranked;

// Finds the rows stronger than `weak_mw`, and raises `*rest_mw` to the strongest of the others.
static int64_t rows_above(const Outages *o, int64_t branch, Spill spill, float weak_mw,
                          Ranked *found, float *rest_mw) {
    Gains gains = gains_of(o, branch);
    Singles others_mw = {0};
    int64_t count = 0, rows = o->rows;
    // A bridge's rough factors are 0 up to there.
    int64_t start = gains.exact ? 0 : gains.first_rough / SINGLES * SINGLES;
    for (int64_t first = start; first < rows; first += SINGLES) {
        Singles each_mw = strengths(rows, gains, spill, first);
        SingleMask is_weak = each_mw <= weak_mw;
        others_mw = singles_max((Singles)((SingleMask)each_mw & is_weak), others_mw);
        if (!any_single(~is_weak)) continue;
        for (int64_t lane = 0; lane < SINGLES && first + lane < rows; lane++) {
            found[count] =
                (Ranked){each_mw[lane] < INFINITY ? each_mw[lane] : INFINITY, first + lane};
            count += !is_weak[lane] & (o->lost[first + lane] != branch);
        }
    }
    *rest_mw = largest_single(others_mw);
    return count;
}

// Keeps at most the `most` strongest, in falling order, and raises `*rest_mw` likewise.
static int64_t keep_strongest(Ranked *found, int64_t count, int64_t most, float *rest_mw) {
    int64_t kept = 0;
    for (int64_t at = 0; at < count; at++) {
        Ranked next = found[at];
        if (kept == most) {
            *rest_mw = greater(*rest_mw, lesser(next.strength_mw, found[kept - 1].strength_mw));
            if (next.strength_mw <= found[kept - 1].strength_mw) continue;
            kept--;
        }
        int64_t place = kept++;
        for (; place && found[place - 1].strength_mw < next.strength_mw; place--)
            found[place] = found[place - 1];
        found[place] = next;
    }
    return kept;
}

static Group group_of(const Outages *o, Gains gains, const double *typical_mw, const Ranked *left,
                      int64_t count, float unlisted_mw) {
    Group group = {.strength_mw = count ? left->strength_mw : unlisted_mw,
                   .rest_mw = count > GROUP ? left[GROUP].strength_mw : unlisted_mw,
                   .count = count < GROUP ? count : GROUP,
                   .is_last = count <= GROUP};
    for (int at = 0; at < group.count; at++) {
        int32_t row = group.row[at] = left[at].row;
        group.gain[at] = o->count[row] * gain_at(o, gains, row), group.lost[at] = o->lost[row];
        double doubt_mw = o->count[row] * error_at(o, gains, row) * typical_mw[row];
        doubt_mw += SINGLE_ROUNDING * left[at].strength_mw;
        group.doubt_mw = greater(doubt_mw * ROUNDED_UP, group.doubt_mw);
    }
    return group;
}

// Writes the lists of `listed` branches from `first` on, with each one's length and strength. A
// list takes up to `most` groups of the rows stronger than the branch's `weak_mw`, and no row if
// that is infinite. `typical_mw` is by row. Returns the number of groups.
KERNEL int64_t list_strong_outages(int64_t outage_size, const int32_t outage_layout[outage_size],
                                   int64_t rows, const double outage_values[3 * rows],
                                   int64_t rough_size, const int16_t rough[rough_size],
                                   int64_t branches, const int32_t exact_of[branches],
                                   int64_t exact_count, const double exact[exact_count * rows],
                                   const double typical_mw[rows], int64_t first, int64_t listed,
                                   const double weak_mw[listed], int64_t most,
                                   int32_t lengths[listed], float strength_mw[listed],
                                   int32_t lists[16 * listed * most]) {
    if (first < 0 || first + listed > branches || most < 1) return BAD_INDEX;
    const Outages o = outages_of(outage_layout, outage_values, rough, exact_of, exact);
    Arena arena = {0};
    new_spill(&arena, rows), carve(&arena, rows + 1, sizeof(Ranked));
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    Spill spill = new_spill(&arena, rows);
    Ranked *found = carve(&arena, rows + 1, sizeof(Ranked));
    for (int64_t row = 0; row < rows; row++) set_spill(&o, spill, row, typical_mw[row]);
    Group *next = (Group *)lists;
    for (int64_t at = 0; at < listed; at++) {
        int64_t count = 0;
        float rest_mw = INFINITY;
        if (weak_mw[at] < INFINITY) {
            count = rows_above(&o, first + at, spill, weak_mw[at], found, &rest_mw);
            count = keep_strongest(found, count, most * GROUP, &rest_mw);
        }
        lengths[at] = count ? (count + GROUP - 1) / GROUP : 1;
        for (int64_t done = 0; done < lengths[at] * GROUP; done += GROUP)
            *next++ = group_of(&o, gains_of(&o, first + at), typical_mw, found + done, count - done,
                               rest_mw);
        strength_mw[at] = next[-lengths[at]].strength_mw;
    }
    free(block);
    return next - (Group *)lists;
}

// The pairs by which a contingency could add more than a branch's `room_mw`, while what each row
// loses carries at most `size_mw`, which is at most `stretch` times the typical flow.
//
// It starts at the branch `resume`, and sets that to where it stopped for want of space or time.
// Writes a contingency and a branch for each pair, once, and returns their number.
KERNEL int64_t pairs_beyond(int64_t outage_size, const int32_t outage_layout[outage_size],
                            int64_t rows, const double outage_values[3 * rows], int64_t rough_size,
                            const int16_t rough[rough_size], int64_t branches,
                            const int32_t exact_of[branches], int64_t exact_count,
                            const double exact[exact_count * rows],
                            const int32_t list_starts[branches], int64_t groups,
                            const int32_t lists[16 * groups], const double size_mw[rows],
                            double stretch, const double room_mw[branches], int64_t resume[1],
                            int64_t most_scans, int64_t space, int64_t pairs[2 * space]) {
    if (*resume < 0) return BAD_INDEX;
    const Outages o = outages_of(outage_layout, outage_values, rough, exact_of, exact);
    Arena arena = {0};
    new_spill(&arena, rows), carve(&arena, rows, sizeof(int32_t));
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    Spill spill = new_spill(&arena, rows);
    // By contingency, one more than the last branch that it was paired with.
    int32_t *paired = carve(&arena, rows, sizeof(int32_t));
    for (int64_t row = 0; row < rows; row++) set_spill(&o, spill, row, size_mw[row]);
    int64_t count = 0, branch = *resume;
#define PAIR(row)                                                                                  \
    if (paired[o.starts[o.contingency[row]]] <= branch) {                                          \
        paired[o.starts[o.contingency[row]]] = branch + 1;                                         \
        pairs[2 * count] = o.contingency[row], pairs[2 * count++ + 1] = branch;                    \
    }
    for (; branch < branches && count + rows <= space && most_scans; branch++) {
        double room = room_mw[branch];
        if (room == INFINITY) continue;
        const Group *group = (const Group *)lists + list_starts[branch];
        for (; !(group->strength_mw * stretch <= room); group++) {
            for (int at = 0; at < group->count; at++) {
                double most_mw = fabsf(group->gain[at]) * size_mw[group->row[at]];
                if (!(most_mw + group->doubt_mw * stretch <= room)) PAIR(group->row[at])
            }
            if (group->is_last) break;
        }
        if (group->rest_mw * stretch <= room) continue;
        Gains gains = gains_of(&o, branch);
        for (int64_t first = 0; first < rows; first += SINGLES) {
            SingleMask fits = strengths(rows, gains, spill, first) <= (float)room;
            if (!any_single(~fits)) continue;
            for (int64_t lane = 0; lane < SINGLES && first + lane < rows; lane++)
                if (!fits[lane]) PAIR(first + lane)
        }
        most_scans--;
    }
    *resume = branch;
    free(block);
    return count;
}
