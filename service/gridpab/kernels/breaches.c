// The limits that dispatches break, LANES points at a time. model/breaches.py packs the limits.
#include "changes.h"
#include "outage_limits.h"
#include "ranking.h"

#define FETCHED_AHEAD 8
#define FAR_STRETCH 1.1
// What one call may waste on points that lack exact factors, in quantities checked.
#define MOST_WASTED 30000

// LANES numbers in single precision.
typedef float Light __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t LightMask __attribute__((vector_size(32), aligned(4), may_alias));

enum Suspicion { OVER_INTACT = 1, OVER_AFTER_OUTAGE = 2 };

// A group of a branch's list that has yet to be looked at.
typedef struct {
    int32_t branch, group;
} Errand;

enum Depth { INTACT, LISTED_OUTAGES, EVERY_OUTAGE };

typedef struct {
    const double *fall_mw, *rise_mw, *base_mw, *emergency_mw, *per_typical_mw;
    Sorted known;
    Outages outages;
    Monitoring monitoring;
    const int32_t *list_starts;
    const Group *lists;
    const float *strength_mw;
    // The points at hand. Nothing lost carries more than `stretch` times its typical flow.
    Changes changes;
    Light *light_mw;
    uint8_t *suspicion;
    Errand *errands;
    Lanes stretch;
    Spill spill;
    bool has_spill;
    int64_t work;
    Ranking ranking;
    // The branches that their lists and rough factors did not settle, and then the lanes that wait
    // for the exact factors of those `wanted`.
    int64_t unsettled_count;
    int32_t *unsettled;
    LaneMask waits;
    bool *wanted;
} Check;

INLINE Lanes value_of(const Check *c, int64_t quantity) {
    return change_of(&c->changes, quantity) + c->base_mw[quantity];
}

INLINE bool may_pass(const Check *c, double strength_mw, Lanes room_mw) {
    return any_of(strength_mw * c->stretch > room_mw);
}

// What a contingency may add to the branch, either way, without becoming a side's worst.
INLINE Lanes room_of(const Check *c, int64_t branch, const Worst worst[2]) {
    Lanes flow_mw = value_of(c, branch);
    return c->emergency_mw[branch] +
           lanes_min(to_beat(worst[0]) - flow_mw, to_beat(worst[1]) + flow_mw);
}

// Takes a contingency's flow on a branch into account, and adds the lanes in which only the exact
// factors can tell whether it breaks a limit. Says whether it could matter.
static bool judge(const Check *c, int64_t branch, int64_t contingency, Worst worst[2],
                  LaneMask *doubted) {
    const Outages *o = &c->outages;
    Gains gains = gains_of(o, branch);
    Lanes after_mw = value_of(c, branch), doubt_mw = {0};
    for (int64_t row = o->starts[contingency]; row < o->starts[contingency + 1]; row++) {
        Lanes lost_mw = value_of(c, o->lost[row]);
        after_mw += gain_at(o, gains, row) * lost_mw;
        doubt_mw += error_at(o, gains, row) * lanes_abs(lost_mw);
    }
    bool matters = false;
    for (int side = 0; side < 2; side++) {
        Lanes excess_mw = (side ? -after_mw : after_mw) - c->emergency_mw[branch];
        LaneMask may_beat = excess_mw + doubt_mw > to_beat(worst[side]);
        if (!any_of(may_beat) || !is_limited(&c->monitoring, contingency, branch)) continue;
        *doubted |= may_beat & (doubt_mw > 0);
        offer_worst(&worst[side], excess_mw - doubt_mw, (LaneMask){0} + contingency + 1);
        matters = true;
    }
    return matters;
}

// Looks at every row, for the lanes that are still open. Each is scaled by its stretch, so that a
// wild one spoils no other.
static void scan(Check *c, int64_t branch, Worst worst[2], LaneMask *doubted) {
    const Outages *o = &c->outages;
    const Lanes scale = 1 / lanes_max(c->stretch, all_lanes(1));
    const Spill spill = c->spill;
    const int64_t rows = o->rows;
    if (!c->has_spill) {
        Lanes open = (Lanes)((LaneMask)-scale & (c->ranking.bar_mw < INFINITY));
        for (int64_t row = 0; row < rows; row++)
            set_spill(o, spill, row, -least_lane(open * lanes_abs(value_of(c, o->lost[row]))));
    }
    c->has_spill = true, c->work += rows / SINGLES;
    Gains gains = gains_of(o, branch);
    float room_mw = least_lane(scale * room_of(c, branch, worst));
    for (int64_t first = 0; first < rows; first += SINGLES) {
        Singles each_mw = strengths(rows, gains, spill, first);
        if (!any_single(~(each_mw <= room_mw))) continue;
        c->work += SINGLES;
        for (int64_t row = first; row < first + SINGLES && row < rows; row++)
            if (!(each_mw[row - first] <= room_mw) &&
                judge(c, branch, o->contingency[row], worst, doubted))
                room_mw = least_lane(scale * room_of(c, branch, worst));
    }
}

static void examine_outages(Check *c, int64_t branch, enum Depth depth, Worst worst[2]) {
    Lanes room_mw = room_of(c, branch, worst);
    LaneMask doubted = {0};
    const Group *group = c->lists + c->list_starts[branch];
    for (; may_pass(c, group->strength_mw, room_mw); group++) {
        for (int at = 0; at < group->count; at++)
            if (judge(c, branch, c->outages.contingency[group->row[at]], worst, &doubted))
                room_mw = room_of(c, branch, worst);
        if (group->is_last) break;
    }
    bool ran_out = may_pass(c, group->rest_mw, room_mw);
    if (depth == LISTED_OUTAGES) {
        if (ran_out || any_of(doubted)) c->unsettled[c->unsettled_count++] = branch;
        return;
    }
    if (ran_out) scan(c, branch, worst, &doubted);
    c->waits |= doubted, c->wanted[branch] |= any_of(doubted);
}

// Ranks the worst limit on each side. A known one is passed over, and so are all of a side's
// contingencies if the worst of them is known. A `Worst` names its state: the contingency + 1.
static __attribute__((noinline)) void examine(Check *c, int64_t quantity, enum Depth depth) {
    Lanes change_mw = change_of(&c->changes, quantity);
    Lanes excess_mw[2] = {change_mw - c->rise_mw[quantity], c->fall_mw[quantity] - change_mw};
    Worst intact[2], worst[2];
    for (int side = 0; side < 2; side++) {
        LaneMask counts = excess_mw[side] > c->ranking.bar_mw;
        if (any_of(counts) && holds(c->known, 2 * quantity + side)) counts = (LaneMask){0};
        intact[side] = (Worst){lanes_where(counts, excess_mw[side], c->ranking.bar_mw), ~counts};
        worst[side] = intact[side];
    }
    if (depth != INTACT) examine_outages(c, quantity, depth, worst);
    for (int side = 0; side < 2; side++) {
        if (!any_of(worst[side].which >= 0)) continue;
        for (int64_t lane = 0; lane < LANES; lane++) {
            int64_t state = worst[side].which[lane];
            int64_t key = 2 * (state * c->changes.quantities + quantity) + side;
            if (state > 0 && !holds(c->known, key))
                rank(&c->ranking, lane, key, worst[side].excess_mw[lane]);
            else if (!intact[side].which[lane])
                rank(&c->ranking, lane, 2 * quantity + side, intact[side].excess_mw[lane]);
        }
    }
}

INLINE Light light(Lanes a) { return __builtin_convertvector(a, Light); }
INLINE Light light_abs(Light a) { return (Light)((LightMask)a & INT32_MAX); }

// NaN fits nothing.
INLINE bool all_fit(LightMask fits) {
    int32_t all = -1;
    for (int lane = 0; lane < LANES; lane++) all &= fits[lane];
    return all;
}

// The most that a branch may carry after a contingency, less what single precision can hide.
INLINE Light most_after_mw(float rating_mw, Light flow_mw, Light bar_mw) {
    return rating_mw + bar_mw - (float)SINGLE_ROUNDING * (light_abs(flow_mw) + fabsf(rating_mw));
}

// Marks the branches that their lists do not clear in single precision. It takes one group of
// every list at a time, so that the processor never has to guess where a list is left.
static void suspect_outages(const Check *c) {
    const Light *light_mw = c->light_mw;
    const Light stretch = light(c->stretch * ROUNDED_UP), bar_mw = light(c->ranking.bar_mw);
    const double *emergency_mw = c->emergency_mw;
    const Group *lists = c->lists;
    Errand *restrict errands = c->errands;
    uint8_t *restrict suspicion = c->suspicion;
    int64_t count = 0, branches = c->outages.branches;
    for (int64_t at = 0; at < branches; at++) {
        Light room_mw =
            most_after_mw(emergency_mw[at], light_mw[at], bar_mw) - light_abs(light_mw[at]);
        errands[count] = (Errand){at, c->list_starts[at]};
        count += (emergency_mw[at] < INFINITY) & !all_fit(c->strength_mw[at] * stretch <= room_mw);
    }
    for (int64_t left; count; count = left) {
        left = 0;
        for (int64_t at = 0; at < count; at++) {
            __builtin_prefetch(lists + errands[at + FETCHED_AHEAD].group);
            Errand errand = errands[at];
            const Group *group = lists + errand.group;
            Light flow_mw = light_mw[errand.branch];
            Light most_mw = most_after_mw(emergency_mw[errand.branch], flow_mw, bar_mw);
            Light in_group_mw = most_mw - group->doubt_mw * stretch;
            LightMask fits = ~(LightMask){0};
            for (int k = 0; k < GROUP; k++)
                fits &=
                    light_abs(flow_mw + group->gain[k] * light_mw[group->lost[k]]) <= in_group_mw;
            bool goes_on = !all_fit(group->rest_mw * stretch <= most_mw - light_abs(flow_mw));
            bool fails = (goes_on & (bool)group->is_last) | !all_fit(fits);
            suspicion[errand.branch] |= fails * OVER_AFTER_OUTAGE;
            errands[left] = (Errand){errand.branch, errand.group + 1};
            left += goes_on & !fails;
        }
    }
}

// By the lists alone, which leaves some branches unsettled.
static void check_each(Check *c, Lanes stretch) {
    const uint8_t *suspicion = c->suspicion;
    int64_t quantities = c->changes.quantities;
    c->stretch = stretch, c->unsettled_count = 0, c->work += quantities;
    suspect_outages(c);
    for (int64_t at = 0; at < quantities; at++)
        if (suspicion[at])
            examine(c, at, suspicion[at] & OVER_AFTER_OUTAGE ? LISTED_OUTAGES : INTACT);
    close_the_broken(&c->ranking);
}

// Only a point that seems to keep every limit needs the proof that it does. One that is stretched
// far has nearly always broken a limit, so it is first looked at as if it were typical.
static void check_outages(Check *c) {
    Lanes stretch = c->stretch;
    LaneMask is_far = stretch > FAR_STRETCH;
    check_each(c, lanes_where(is_far, all_lanes(1), stretch));
    if (any_of(is_far & (c->ranking.bar_mw < INFINITY))) check_each(c, stretch);
    for (int64_t at = 0; at < c->unsettled_count; at++) examine(c, c->unsettled[at], EVERY_OUTAGE);
}

// Goes through the quantities of the intact grid, and returns the sum of their changes' sizes.
// With contingencies, it only prepares for `check_outages`.
INLINE Lanes check_intact(Check *c, bool has_outages) {
    const Changes changes = c->changes;
    const double *rise_mw = c->rise_mw, *fall_mw = c->fall_mw;
    Lanes total_mw = {0}, stretch = all_lanes(1e-9);
    for (int64_t at = 0; at < changes.quantities; at++) {
        Lanes change_mw = change_of(&changes, at);
        total_mw += lanes_abs(change_mw);
        bool is_over =
            any_of(lanes_max(change_mw - rise_mw[at], fall_mw[at] - change_mw) > c->ranking.bar_mw);
        if (has_outages) {
            Lanes value_mw = change_mw + c->base_mw[at];
            stretch = lanes_max(lanes_abs(value_mw) * c->per_typical_mw[at], stretch);
            c->light_mw[at] = light(value_mw), c->suspicion[at] = is_over * OVER_INTACT;
        } else if (is_over) {
            examine(c, at, INTACT);
        }
    }
    c->stretch = stretch, c->work += changes.quantities;
    return total_mw;
}

// Returns the lanes that are absurd. Their moves are cleared, lest they spoil the others.
static LaneMask check_moves(Check *c, double allowed_mw) {
    Lanes *moves = c->changes.moves;
    LaneMask is_absurd = {0};
    c->has_spill = false, c->waits = (LaneMask){0};
    while (true) {
        start_ranking(&c->ranking, allowed_mw, is_absurd);
        follow_the_moves(&c->changes);
        Lanes total_mw = c->outages.rows ? check_intact(c, true) : check_intact(c, false);
        for (int64_t at = 0; at < c->changes.inputs; at++) total_mw += lanes_abs(moves[at]);
        if (!any_of(~(total_mw < ABSURD_MW) & ~is_absurd)) break;
        is_absurd |= ~(total_mw < ABSURD_MW);
        for (int64_t at = 0; at < c->changes.inputs; at++)
            moves[at] = (Lanes)((LaneMask)moves[at] & ~is_absurd);
    }
    if (c->outages.rows) check_outages(c);
    return is_absurd;
}

static void carve_memory(Arena *arena, Check *c) {
    int64_t screened = c->outages.rows ? c->changes.quantities : 0;
    carve_changes(arena, &c->changes);
    c->light_mw = carve(arena, screened, sizeof(Light));
    c->suspicion = carve(arena, screened, sizeof(uint8_t));
    c->errands = carve(arena, screened + FETCHED_AHEAD, sizeof(Errand));
    c->unsettled = carve(arena, screened, sizeof(int32_t));
    c->spill = new_spill(arena, c->outages.rows);
    carve_ranking(arena, &c->ranking);
}

// Fills the rows of `keys` that start with UNDECIDED, and returns how many still do. Those wait for
// another call, which must have the exact factors of the `wanted` branches.
//
// A limit counts if it is passed by more than `allowed_mw`. An absurd point gets `any_key`.
// Without contingencies, `rows` and `branches` are 0.
KERNEL int64_t find_breaches(
    int64_t layout_size, const int32_t layout[layout_size], int64_t value_count,
    const double values[value_count], int64_t feed_count,
    const int32_t feed_layout[2 + 2 * feed_count], const double gains[feed_count], int64_t inputs,
    int64_t terms, const int64_t term_places[2 * terms], const double term_weights[terms],
    int64_t quantities, const double bounds_mw[4 * quantities], int64_t outage_size,
    const int32_t outage_layout[outage_size], int64_t rows, const double outage_values[3 * rows],
    int64_t rough_size, const int16_t rough[rough_size], int64_t branches,
    const int32_t exact_of[branches], int64_t exact_count, const double exact[exact_count * rows],
    const int32_t list_starts[branches], int64_t groups, const int32_t lists[16 * groups],
    const float strength_mw[branches], int64_t typical_count,
    const double per_typical_mw[typical_count], const bool monitored[branches],
    int64_t contingencies, const uint8_t scope[contingencies], int64_t listed_count,
    const int64_t listed[listed_count], int64_t cut_count, const int64_t cut_off[cut_count],
    int64_t known_count, const int64_t known[known_count], double allowed_mw, int64_t any_key,
    int64_t points, const double points_mw[points * inputs], int64_t most,
    int64_t keys[points * most], bool wanted[branches]) {
    Check c = {
        .ranking = {.most = most},
        .fall_mw = bounds_mw,
        .rise_mw = bounds_mw + quantities,
        .base_mw = bounds_mw + 2 * quantities,
        .emergency_mw = bounds_mw + 3 * quantities,
        .per_typical_mw = per_typical_mw,
        .known = {known_count, known},
        .monitoring = {branches, monitored, scope, {listed_count, listed}, {cut_count, cut_off}},
        .list_starts = list_starts,
        .lists = (const Group *)lists,
        .strength_mw = strength_mw,
        .changes = {.circuit = circuit_of(layout, values),
                    .feeds = feeds_of(feed_layout, gains),
                    .terms = {terms, term_places, term_places + terms, term_weights},
                    .inputs = inputs,
                    .quantities = quantities},
        .wanted = wanted};
    if (most < 1 || quantities < c.changes.circuit.branches) return BAD_INDEX;
    if (rows && typical_count != quantities) return BAD_INDEX;
    if (rows) c.outages = outages_of(outage_layout, outage_values, rough, exact_of, exact);
    Arena arena = {0};
    carve_memory(&arena, &c);
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    carve_memory(&arena, &c);
    Points p = {points, inputs, most, points_mw, .keys = keys};
    int64_t wasted = 0;
    while (c.work < MOST_WORK && wasted < MOST_WASTED && take_points(&p, c.changes.moves)) {
        LaneMask is_absurd = check_moves(&c, allowed_mw);
        wasted += any_of(c.waits) * quantities;
        for (int64_t lane = 0; lane < p.used; lane++)
            if (!c.waits[lane] || c.ranking.found[lane])
                decide(&p, &c.ranking, lane, is_absurd[lane], any_key);
    }
    free(block);
    return undecided_count(&p);
}
