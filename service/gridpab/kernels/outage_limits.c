// The limits after contingencies that flows within given ranges can break.
#include "outage_limits.h"

// With more limits than this on a branch that only rough factors keep in, it gets exact ones.
#define MOST_DOUBTED 16

// What a contingency adds to a branch lies within `spread_mw` + `doubt_mw` of `added_mw`.
typedef struct {
    int64_t contingency;
    double added_mw, spread_mw, doubt_mw;
} Candidate;

typedef struct {
    Outages outages;
    Monitoring monitoring;
    const double *middle_mw, *half_mw;
    double unreachable_mw;
    // By a contingency's first row, one more than the last branch that it was weighed for.
    int32_t *weighed;
    // For the branch at hand. On each side, a contingency matters only if it can add more than
    // `bar_mw`: the branch's room, or what the candidate `surest` is sure to add if that is more.
    Candidate *candidates;
    int64_t count, surest[2];
    double bar_mw[2];
} Weighing;

INLINE double most_added_mw(Candidate each, int side) {
    return (side ? -each.added_mw : each.added_mw) + each.spread_mw + each.doubt_mw;
}

INLINE double room_of(const Weighing *w) { return lesser(w->bar_mw[0], w->bar_mw[1]); }

static void weigh(Weighing *w, int64_t branch, Gains gains, int64_t contingency) {
    const Outages *o = &w->outages;
    if (w->weighed[o->starts[contingency]] > branch) return;
    w->weighed[o->starts[contingency]] = branch + 1;
    Candidate each = {.contingency = contingency};
    for (int64_t row = o->starts[contingency]; row < o->starts[contingency + 1]; row++) {
        double gain = gain_at(o, gains, row);
        double middle_mw = w->middle_mw[o->lost[row]], half_mw = w->half_mw[o->lost[row]];
        each.added_mw += gain * middle_mw, each.spread_mw += fabs(gain) * half_mw;
        each.doubt_mw += error_at(o, gains, row) * (fabs(middle_mw) + half_mw);
    }
    if (!(most_added_mw(each, 0) > w->bar_mw[0] || most_added_mw(each, 1) > w->bar_mw[1])) return;
    if (!is_limited(&w->monitoring, contingency, branch)) return;
    for (int side = 0; side < 2; side++) {
        double least_mw = -most_added_mw(each, !side);
        if (least_mw > w->bar_mw[side])
            w->bar_mw[side] = least_mw + w->unreachable_mw, w->surest[side] = w->count;
    }
    w->candidates[w->count++] = each;
}

static void weigh_every_row(Weighing *w, int64_t branch, Gains gains, Spill spill) {
    int64_t rows = w->outages.rows;
    for (int64_t first = 0; first < rows; first += SINGLES) {
        SingleMask fits = strengths(rows, gains, spill, first) <= (float)room_of(w);
        if (!any_single(~fits)) continue;
        for (int64_t lane = 0; lane < SINGLES && first + lane < rows; lane++)
            if (!fits[lane]) weigh(w, branch, gains, w->outages.contingency[first + lane]);
    }
}

// Writes the keys of the candidates that still matter, and counts those that only doubt keeps in.
static int64_t write_keys(const Weighing *w, int64_t quantities, int64_t branch, int64_t *keys,
                          int64_t *doubted) {
    int64_t count = 0;
    for (int side = 0; side < 2; side++)
        for (int64_t at = 0; at < w->count; at++) {
            Candidate each = w->candidates[at];
            double beyond_mw = most_added_mw(each, side) - w->bar_mw[side];
            if (at != w->surest[side] && !(beyond_mw > 0)) continue;
            keys[count++] = 2 * ((each.contingency + 1) * quantities + branch) + side;
            *doubted += each.doubt_mw > 0 && beyond_mw < 3 * each.doubt_mw;
        }
    return count;
}

// Writes the keys for the `pending` branches and returns their number. A contingency that is never
// a side's worst is left out. Each quantity lies within `half_mw` of `middle_mw`, and nothing lost
// carries more than `stretch` times its typical flow.
//
// A branch stays pending if space or time runs out, or if its exact factors are `wanted`.
KERNEL int64_t outage_limits_within(
    int64_t outage_size, const int32_t outage_layout[outage_size], int64_t rows,
    const double outage_values[3 * rows], int64_t rough_size, const int16_t rough[rough_size],
    int64_t branches, const int32_t exact_of[branches], int64_t exact_count,
    const double exact[exact_count * rows], const int32_t list_starts[branches], int64_t groups,
    const int32_t lists[16 * groups], const bool monitored[branches], int64_t contingencies,
    const uint8_t scope[contingencies], int64_t listed_count, const int64_t listed[listed_count],
    int64_t cut_count, const int64_t cut_off[cut_count], const double emergency_mw[branches],
    int64_t quantities, const double middle_mw[quantities], const double half_mw[quantities],
    double stretch, double unreachable_mw, bool pending[branches], bool wanted[branches],
    int64_t most_scans, int64_t space, int64_t keys[space]) {
    Weighing w = {
        .outages = outages_of(outage_layout, outage_values, rough, exact_of, exact),
        .monitoring = {branches, monitored, scope, {listed_count, listed}, {cut_count, cut_off}},
        .middle_mw = middle_mw,
        .half_mw = half_mw,
        .unreachable_mw = unreachable_mw};
    const Outages *o = &w.outages;
    Arena arena = {0};
    new_spill(&arena, rows), carve(&arena, rows, sizeof(int32_t));
    carve(&arena, contingencies, sizeof(Candidate));
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    Spill spill = new_spill(&arena, rows);
    w.weighed = carve(&arena, rows, sizeof(int32_t));
    w.candidates = carve(&arena, contingencies, sizeof(Candidate));
    for (int64_t row = 0; row < rows; row++)
        set_spill(o, spill, row, fabs(middle_mw[o->lost[row]]) + half_mw[o->lost[row]]);

    int64_t count = 0;
    for (int64_t branch = 0; branch < branches && count + 2 * rows <= space && most_scans;
         branch++) {
        if (!pending[branch]) continue;
        double room_mw = emergency_mw[branch] + unreachable_mw - half_mw[branch];
        w.bar_mw[0] = room_mw - middle_mw[branch], w.bar_mw[1] = room_mw + middle_mw[branch];
        w.count = 0, w.surest[0] = w.surest[1] = -1;
        Gains gains = gains_of(o, branch);
        const Group *group = (const Group *)lists + list_starts[branch];
        for (; group->strength_mw * stretch > room_of(&w); group++) {
            for (int at = 0; at < group->count; at++)
                weigh(&w, branch, gains, o->contingency[group->row[at]]);
            if (group->is_last) break;
        }
        if (group->rest_mw * stretch > room_of(&w))
            weigh_every_row(&w, branch, gains, spill), most_scans--;
        int64_t doubted = 0, found = write_keys(&w, quantities, branch, keys + count, &doubted);
        pending[branch] = wanted[branch] = doubted > MOST_DOUBTED;
        if (!pending[branch]) count += found;
    }
    free(block);
    return count;
}
