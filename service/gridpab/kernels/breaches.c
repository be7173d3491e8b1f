// The limits that dispatches break, LANES points at a time. model/breaches.py packs the limits.
#include "circuit.h"
#include "outage_screen.h"

// The first key of a point that has yet to be decided.
#define UNDECIDED -2
// A point whose moves and flows add up to more, or to NaN, never passes.
#define ABSURD_MW 1e100
// A contingency takes the place of a broken limit on the same side only if it is worse by more.
#define TIE_MW 2e-8
#define FAR_STRETCH 1.1
// What one call may cost, and waste on points that lack exact factors, in quantities checked.
#define MOST_WORK 3000000
#define MOST_WASTED 30000

enum Scope { MONITORED_BRANCHES, LISTED_BRANCHES, NO_BRANCH };

enum Depth { INTACT, LISTED_OUTAGES, EVERY_OUTAGE };

typedef struct {
    int64_t count;
    const int64_t *values;
} Sorted;

typedef struct {
    // The limits. `listed` and `cut_off` hold contingency * branches + branch.
    int64_t quantities, most;
    const double *fall_mw, *rise_mw, *base_mw, *emergency_mw;
    double allowed_mw;
    Sorted known, listed, cut_off;
    Outages outages;
    const int32_t *list_starts;
    const Strong *lists;
    const bool *monitored;
    const uint8_t *scope;
    // The points at hand. Nothing lost carries more than `stretch` times its typical flow.
    const Lanes *values_mw;
    Lanes stretch;
    Spill spill;
    bool has_spill;
    int64_t work;
    // Each lane's worst limits so far, and the excess that a further one must pass to join them.
    int64_t found[LANES], *keys;
    double *excess_mw;
    Lanes bar_mw;
    // The branches that their lists and rough factors did not settle, and then the lanes that wait
    // for the exact factors of those `wanted`.
    int64_t unsettled_count, *unsettled;
    LaneMask waits;
    bool *wanted;
} Check;

// For one side of a quantity: the least that its worst excess is, and that limit's state, which is
// its contingency + 1. The state is -1 while the excess is only the bar.
typedef struct {
    Lanes excess_mw;
    LaneMask state;
} Worst;

static bool holds(Sorted sorted, int64_t value) {
    int64_t low = 0, high = sorted.count;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (sorted.values[middle] < value) low = middle + 1;
        else high = middle;
    }
    return low < sorted.count && sorted.values[low] == value;
}

static bool is_limited(const Check *c, int64_t contingency, int64_t branch) {
    int64_t pair = contingency * c->outages.branches + branch;
    if (c->scope[contingency] == NO_BRANCH || holds(c->cut_off, pair)) return false;
    return c->scope[contingency] == LISTED_BRANCHES ? holds(c->listed, pair) : c->monitored[branch];
}

static void rank(Check *c, int64_t lane, int64_t key, double excess_mw) {
    if (!(excess_mw > c->bar_mw[lane])) return;
    int64_t *keys = c->keys + lane * c->most;
    double *ranked_mw = c->excess_mw + lane * c->most;
    int64_t place = c->found[lane] < c->most ? c->found[lane]++ : c->most - 1;
    for (; place && ranked_mw[place - 1] < excess_mw; place--)
        keys[place] = keys[place - 1], ranked_mw[place] = ranked_mw[place - 1];
    keys[place] = key, ranked_mw[place] = excess_mw;
    if (c->found[lane] == c->most) c->bar_mw[lane] = ranked_mw[c->most - 1];
}

INLINE Lanes to_beat(Worst worst) {
    return worst.excess_mw + (Lanes)((LaneMask)all_lanes(TIE_MW) & (worst.state >= 0));
}

// Whether this entry of a list, or a later one, could add more than the room.
INLINE bool may_pass(const Strong *entry, Lanes stretch, Lanes room_mw) {
    return any_of((double)entry->strength_mw * stretch > room_mw);
}

// What a contingency may add to the branch, either way, without becoming a side's worst.
INLINE Lanes room_of(const Check *c, int64_t branch, const Worst worst[2]) {
    Lanes flow_mw = c->values_mw[branch];
    return c->emergency_mw[branch] +
           lanes_min(to_beat(worst[0]) - flow_mw, to_beat(worst[1]) + flow_mw);
}

// Takes a contingency's flow on a branch into account, and adds the lanes in which only the exact
// factors can tell whether it breaks a limit. Says whether it could matter.
static bool judge(const Check *c, int64_t branch, int64_t contingency, Worst worst[2],
                  LaneMask *doubted) {
    const Outages *o = &c->outages;
    Gains gains = gains_of(o, branch);
    Lanes after_mw = c->values_mw[branch], doubt_mw = {0};
    for (int64_t row = o->starts[contingency]; row < o->starts[contingency + 1]; row++) {
        after_mw += gain_at(o, gains, row) * c->values_mw[o->lost[row]];
        doubt_mw += error_at(o, gains, row) * lanes_abs(c->values_mw[o->lost[row]]);
    }
    bool matters = false;
    for (int side = 0; side < 2; side++) {
        Lanes excess_mw = (side ? -after_mw : after_mw) - c->emergency_mw[branch];
        LaneMask may_beat = excess_mw + doubt_mw > to_beat(worst[side]);
        if (!any_of(may_beat) || !is_limited(c, contingency, branch)) continue;
        *doubted |= may_beat & (doubt_mw > 0);
        LaneMask beats = excess_mw - doubt_mw > to_beat(worst[side]);
        worst[side].excess_mw = lanes_where(beats, excess_mw - doubt_mw, worst[side].excess_mw);
        worst[side].state = (beats & (contingency + 1)) | (~beats & worst[side].state);
        matters = true;
    }
    return matters;
}

INLINE double least_lane(Lanes a) {
    a = lanes_min(a, __builtin_shufflevector(a, a, 4, 5, 6, 7, 0, 1, 2, 3));
    return lesser(lesser(a[0], a[1]), lesser(a[2], a[3]));
}

// Looks at every row, for the lanes that are still open. Each is scaled by its stretch, so that a
// wild one spoils no other.
static void scan(Check *c, int64_t branch, Worst worst[2], LaneMask *doubted) {
    const Outages *o = &c->outages;
    const Lanes scale = 1 / lanes_max(c->stretch, all_lanes(1));
    const Spill spill = c->spill;
    const int64_t rows = o->rows;
    if (!c->has_spill) {
        Lanes open = (Lanes)((LaneMask)-scale & (c->bar_mw < INFINITY));
        for (int64_t row = 0; row < rows; row++)
            set_spill(o, spill, row, -least_lane(open * lanes_abs(c->values_mw[o->lost[row]])));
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
    const Strong *each = c->lists + c->list_starts[branch];
    for (; each->row >= 0 && may_pass(each, c->stretch, room_mw); each++)
        if (judge(c, branch, c->outages.contingency[each->row], worst, &doubted))
            room_mw = room_of(c, branch, worst);
    bool ran_out = may_pass(each, c->stretch, room_mw);
    if (depth == LISTED_OUTAGES) {
        if (ran_out || any_of(doubted)) c->unsettled[c->unsettled_count++] = branch;
        return;
    }
    if (ran_out) scan(c, branch, worst, &doubted);
    c->waits |= doubted, c->wanted[branch] |= any_of(doubted);
}

// Ranks the worst limit on each side. A known one is passed over, and so are all of a side's
// contingencies if the worst of them is known.
static __attribute__((noinline)) void examine(Check *c, int64_t quantity, enum Depth depth) {
    Lanes change_mw = c->values_mw[quantity] - c->base_mw[quantity];
    Lanes excess_mw[2] = {change_mw - c->rise_mw[quantity], c->fall_mw[quantity] - change_mw};
    Worst intact[2], worst[2];
    for (int side = 0; side < 2; side++) {
        LaneMask counts = excess_mw[side] > c->bar_mw;
        if (any_of(counts) && holds(c->known, 2 * quantity + side)) counts = (LaneMask){0};
        intact[side] = (Worst){lanes_where(counts, excess_mw[side], c->bar_mw), ~counts};
        worst[side] = intact[side];
    }
    if (depth != INTACT) examine_outages(c, quantity, depth, worst);
    for (int side = 0; side < 2; side++) {
        if (!any_of(worst[side].state >= 0)) continue;
        for (int64_t lane = 0; lane < LANES; lane++) {
            int64_t state = worst[side].state[lane];
            int64_t key = 2 * (state * c->quantities + quantity) + side;
            if (state > 0 && !holds(c->known, key)) rank(c, lane, key, worst[side].excess_mw[lane]);
            else if (!intact[side].state[lane])
                rank(c, lane, 2 * quantity + side, intact[side].excess_mw[lane]);
        }
    }
}

// False if the branch's list shows that no contingency takes its flow beyond `most_mw`.
INLINE bool may_overload(const Strong *each, const Lanes *values_mw, Lanes flow_mw, Lanes most_mw,
                         Lanes stretch) {
    Lanes room_mw = most_mw - lanes_abs(flow_mw), peak_mw = {0};
    for (; may_pass(each, stretch, room_mw); each++) {
        if (each->row < 0) return true;
        Lanes lost_mw = values_mw[each->lost];
        Lanes after_mw = lanes_abs(flow_mw + (double)each->gain * lost_mw);
        peak_mw = lanes_max(after_mw + (double)each->doubt * lanes_abs(lost_mw), peak_mw);
    }
    return any_of(peak_mw > most_mw);
}

// By the lists alone, which leaves some branches unsettled.
static void check_each(Check *c, Lanes stretch) {
    const Lanes *values_mw = c->values_mw;
    int64_t branches = c->outages.branches;
    c->stretch = stretch, c->unsettled_count = 0, c->work += c->quantities;
    for (int64_t at = 0; at < c->quantities; at++) {
        Lanes value_mw = values_mw[at], change_mw = value_mw - c->base_mw[at];
        Lanes excess_mw = lanes_max(change_mw - c->rise_mw[at], c->fall_mw[at] - change_mw);
        bool has_outages = at < branches && c->emergency_mw[at] < INFINITY &&
                           may_overload(c->lists + c->list_starts[at], values_mw, value_mw,
                                        c->emergency_mw[at] + c->bar_mw, stretch);
        if (has_outages || any_of(excess_mw > c->bar_mw))
            examine(c, at, has_outages ? LISTED_OUTAGES : INTACT);
    }
    for (int64_t lane = 0; lane < LANES; lane++)
        if (c->found[lane]) c->bar_mw[lane] = INFINITY;
}

// Only a point that seems to keep every limit needs the proof that it does. One that is stretched
// far has nearly always broken a limit, so it is first looked at as if it were typical.
static void check_limits(Check *c) {
    Lanes stretch = c->stretch;
    LaneMask is_far = stretch > FAR_STRETCH;
    check_each(c, lanes_where(is_far, all_lanes(1), stretch));
    if (any_of(is_far & (c->bar_mw < INFINITY))) check_each(c, stretch);
    for (int64_t at = 0; at < c->unsettled_count; at++) examine(c, c->unsettled[at], EVERY_OUTAGE);
}

// Turns the changes, which follow the moves, into values. Returns the lanes that are absurd.
static LaneMask start_block(Check *c, int64_t inputs, Lanes *moves, const double *per_typical_mw) {
    Lanes *values_mw = moves + inputs, total_mw = {0}, stretch = all_lanes(1e-9);
    for (int64_t at = 0; at < inputs; at++) total_mw += lanes_abs(moves[at]);
    for (int64_t at = 0; at < c->quantities; at++) {
        Lanes size_mw = lanes_abs(values_mw[at] += c->base_mw[at]);
        total_mw += size_mw;
        if (c->outages.rows) stretch = lanes_max(size_mw * per_typical_mw[at], stretch);
    }
    LaneMask is_absurd = ~(total_mw < ABSURD_MW);
    if (any_of(is_absurd))
        for (int64_t at = 0; at < c->quantities; at++)
            values_mw[at] = (Lanes)((LaneMask)values_mw[at] & ~is_absurd);
    c->stretch = lanes_where(is_absurd, all_lanes(1), stretch);
    c->bar_mw = lanes_where(is_absurd, all_lanes(INFINITY), all_lanes(c->allowed_mw));
    c->values_mw = values_mw, c->has_spill = false, c->unsettled_count = 0;
    c->waits = (LaneMask){0};
    memset(c->found, 0, sizeof c->found);
    return is_absurd;
}

// The moves, then the quantities, then the nodes.
static Lanes *carve_memory(Arena *arena, Check *c, int64_t inputs, int64_t nodes) {
    c->spill = new_spill(arena, c->outages.rows);
    c->keys = carve(arena, LANES * c->most, sizeof(int64_t));
    c->excess_mw = carve(arena, LANES * c->most, sizeof(double));
    c->unsettled = carve(arena, c->outages.branches, sizeof(int64_t));
    return carve(arena, inputs + c->quantities + nodes, sizeof(Lanes));
}

// Fills the rows of `keys` that start with UNDECIDED, and returns how many still do. Those wait for
// another call, which must have the exact factors of the `wanted` branches.
//
// A limit counts if it is passed by more than `allowed_mw`. An absurd point gets `any_key`. A term
// adds to the quantity `term_places[0]` its weight times the input or, past the inputs, the flow
// `term_places[1]`. Without contingencies, `rows` and `branches` are 0.
KERNEL int64_t find_breaches(
    int64_t layout_size, const int32_t layout[layout_size], int64_t value_count,
    const double values[value_count], int64_t feed_count,
    const int32_t feed_layout[2 + 2 * feed_count], const double gains[feed_count], int64_t inputs,
    int64_t terms, const int64_t term_places[2 * terms], const double term_weights[terms],
    int64_t quantities, const double bounds_mw[4 * quantities], int64_t outage_size,
    const int32_t outage_layout[outage_size], int64_t rows, const double outage_values[3 * rows],
    int64_t rough_size, const int16_t rough[rough_size], int64_t branches,
    const int32_t exact_of[branches], int64_t exact_count, const double exact[exact_count * rows],
    const int32_t list_starts[branches], int64_t entries, const int32_t lists[5 * entries],
    int64_t typical_count, const double per_typical_mw[typical_count],
    const bool monitored[branches], int64_t contingencies, const uint8_t scope[contingencies],
    int64_t listed_count, const int64_t listed[listed_count], int64_t cut_count,
    const int64_t cut_off[cut_count], int64_t known_count, const int64_t known[known_count],
    double allowed_mw, int64_t any_key, int64_t points, const double points_mw[points * inputs],
    int64_t most, int64_t keys[points * most], bool wanted[branches]) {
    const Circuit circuit = circuit_of(layout, values);
    const Feeds feeds = feeds_of(feed_layout, gains);
    if (most < 1 || quantities < circuit.branches || (rows && typical_count != quantities))
        return BAD_INDEX;
    Check c = {quantities,
               most,
               bounds_mw,
               bounds_mw + quantities,
               bounds_mw + 2 * quantities,
               bounds_mw + 3 * quantities,
               allowed_mw,
               {known_count, known},
               {listed_count, listed},
               {cut_count, cut_off},
               .list_starts = list_starts,
               .lists = (const Strong *)lists,
               .monitored = monitored,
               .scope = scope,
               .wanted = wanted};
    if (rows) c.outages = outages_of(outage_layout, outage_values, rough, exact_of, exact);
    Arena arena = {0};
    carve_memory(&arena, &c, inputs, circuit.nodes);
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    Lanes *moves = carve_memory(&arena, &c, inputs, circuit.nodes), *changes_mw = moves + inputs;

    for (int64_t next = 0, wasted = 0; c.work < MOST_WORK && wasted < MOST_WASTED;) {
        int64_t chosen[LANES], used = 0;
        for (; next < points && used < LANES; next++)
            if (keys[next * most] == UNDECIDED) chosen[used++] = next;
        if (!used) break;
        // Spare lanes repeat a point, and so bring no further limit into play.
        const double *from[LANES];
        for (int64_t lane = 0; lane < LANES; lane++)
            from[lane] = points_mw + chosen[lane < used ? lane : 0] * inputs;
        for (int64_t at = 0; at < inputs; at++)
            for (int64_t lane = 0; lane < LANES; lane++) moves[at][lane] = from[lane][at];
        respond(&circuit, &feeds, moves, changes_mw + quantities, changes_mw);
        memset(changes_mw + circuit.branches, 0, (quantities - circuit.branches) * sizeof(Lanes));
        for (int64_t term = 0; term < terms; term++)
            changes_mw[term_places[term]] += term_weights[term] * moves[term_places[terms + term]];

        LaneMask is_absurd = start_block(&c, inputs, moves, per_typical_mw);
        check_limits(&c);
        wasted += any_of(c.waits) * quantities;
        for (int64_t lane = 0; lane < used; lane++) {
            if (c.waits[lane] && !c.found[lane]) continue;
            int64_t *row = keys + chosen[lane] * most;
            for (int64_t at = 0; at < most; at++)
                row[at] = at < c.found[lane] ? c.keys[lane * most + at] : -1;
            if (is_absurd[lane]) row[0] = any_key;
        }
    }
    free(block);
    int64_t undecided = 0;
    for (int64_t point = 0; point < points; point++) undecided += keys[point * most] == UNDECIDED;
    return undecided;
}
