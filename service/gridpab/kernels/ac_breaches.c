// The limits on AC flows that dispatches break, LANES points at a time. model/breaches.py packs
// the limits, and model/ac/screen.py the offsets.
#include "ac_limits.h"
#include "changes.h"
#include "outage_limits.h"
#include "ranking.h"

// The pairs with a slope or a large offset, by branch. At the power flow a pair carries `size_mva`.
// It gains at most `gain` times how far what is lost moves. No other offset passes `small_mva`.
typedef struct {
    const int64_t *starts, *contingency;
    const double *size_mva, *gain, *small_mva;
} LargePairs;

typedef struct {
    // For a branch, `rise_mw` is its normal rating.
    const double *fall_mw, *rise_mw, *emergency_mw, *normals, *typical_mw;
    Circuit circuit;
    Feeds feeds;
    Slopes slopes;
    Terms terms;
    Sorted known;
    Outages outages;
    Monitoring monitoring;
    const int32_t *list_starts;
    const Group *lists;
    Offsets offsets;
    LargePairs large;
    // The points at hand. By row, the size of what the factor passes on, which is at most `stretch`
    // times the typical flow. By contingency, how far anything lost is from the power flow.
    Quantities quantities;
    Lanes *moves, *unknowns, *passed_mva, *moved_mva, stretch;
    Spill spill;
    Ranking ranking;
    // The branches that their lists did not settle.
    int64_t unsettled_count, *unsettled, work;
} Check;

// Returns the sum of the sizes of the moves and the changes.
static Lanes find_changes(Check *c, int64_t inputs) {
    const Quantities q = c->quantities;
    const Feeds f = c->feeds;
    const Terms t = c->terms;
    Lanes total_mw = {0};
    solve_for_moves(&c->circuit, &f, c->moves, c->unknowns);
    for (int64_t branch = 0; branch < q.branches; branch++) {
        Lanes flows[COMPONENTS];
        flows_in(&c->slopes, branch, c->unknowns, flows);
        for (int at = 0; at < COMPONENTS; at++)
            q.change_mw[row_of(&q, branch, at)] = flows[at], total_mw += lanes_abs(flows[at]);
    }
    for (int64_t at = f.sources; at < f.entries; at++)
        q.change_mw[quantity_of(&q, f.target[at])] += f.gain[at] * c->moves[f.input[at]];
    memset(q.change_mw + q.branches, 0, (q.count - COMPONENTS * q.branches) * sizeof(Lanes));
    for (int64_t at = 0; at < t.count; at++) {
        int64_t flow = t.source[at] - inputs;
        Lanes source = flow < 0 ? c->moves[t.source[at]] : q.change_mw[quantity_of(&q, flow)];
        q.change_mw[t.summed_in[at]] += t.weight[at] * source;
    }
    for (int64_t at = 0; at < inputs; at++) total_mw += lanes_abs(c->moves[at]);
    return total_mw;
}

static void measure_the_lost(Check *c) {
    const Quantities *q = &c->quantities;
    const Outages *o = &c->outages;
    Lanes stretch = all_lanes(1e-9);
    for (int64_t row = 0; row < o->rows; row++) {
        int64_t lost = o->lost[row], contingency = o->contingency[row];
        Lanes mvar = lost < q->branches ? away_at(q, row_of(q, lost, 1)) : (Lanes){0};
        c->passed_mva[row] = lanes_sqrt(squared((Power){value_at(q, lost), mvar}));
        stretch = lanes_max(c->passed_mva[row] * (ROUNDED_UP / c->typical_mw[row]), stretch);
        Lanes moved_mva = lanes_sqrt(squared((Power){away_at(q, lost), mvar}));
        if (row > o->starts[contingency])
            moved_mva = lanes_max(moved_mva, c->moved_mva[contingency]);
        c->moved_mva[contingency] = moved_mva;
    }
    c->stretch = stretch;
}

INLINE void heed_circles(const Check *c, int64_t contingency, int64_t branch, const Power flow[2],
                         double radius_mva, Worst *worst) {
    for (int end = 0; end < 2; end++) {
        Lanes most_mva = radius_mva + to_beat(*worst);
        if (!any_of(squared(flow[end]) > most_mva * lanes_abs(most_mva))) continue;
        LaneMask tangent;
        Lanes excess_mva = reach_along(c->normals, flow[end], &tangent) - radius_mva;
        offer_worst(worst, excess_mva, key_of(&c->quantities, contingency, branch, end, tangent));
    }
}

static void judge(Check *c, int64_t contingency, int64_t branch, Worst *worst) {
    Power after[2];
    c->work += COMPONENTS;
    if (is_limited(&c->monitoring, contingency, branch) &&
        flows_after(&c->quantities, &c->outages, &c->offsets, contingency, branch, after))
        heed_circles(c, contingency, branch, after, c->emergency_mw[branch], worst);
}

static void heed_large_pairs(Check *c, int64_t branch, Worst *worst) {
    const LargePairs *large = &c->large;
    if (large->starts[branch] == large->starts[branch + 1]) return;
    Power from = flow_away(&c->quantities, branch, 0), to = flow_away(&c->quantities, branch, 1);
    Lanes free_mva = c->emergency_mw[branch] - lanes_sqrt(lanes_max(squared(from), squared(to)));
    for (int64_t at = large->starts[branch]; at < large->starts[branch + 1]; at++) {
        Lanes gained_mva = large->gain[at] * c->moved_mva[large->contingency[at]];
        if (any_of(large->size_mva[at] + gained_mva > free_mva + to_beat(*worst)))
            judge(c, large->contingency[at], branch, worst);
    }
}

// A contingency with a small offset matters only if it adds more than `free_mva` and the excess to
// beat. Says whether the list settles the branch.
static bool heed_list(Check *c, int64_t branch, Lanes free_mva, Worst *worst) {
    const Group *group = c->lists + c->list_starts[branch];
    for (; any_of(group->strength_mw * c->stretch > free_mva + to_beat(*worst)); group++) {
        for (int at = 0; at < group->count; at++) {
            Lanes added_mva = fabsf(group->gain[at]) * c->passed_mva[group->row[at]];
            if (any_of(added_mva + group->doubt_mw * c->stretch > free_mva + to_beat(*worst)))
                judge(c, c->outages.contingency[group->row[at]], branch, worst);
        }
        if (group->is_last) break;
    }
    return !any_of(group->rest_mw * c->stretch > free_mva + to_beat(*worst));
}

INLINE double least_open(const Check *c, Lanes values) {
    return least_lane(lanes_where(c->ranking.bar_mw < INFINITY, values, all_lanes(INFINITY)));
}

static void heed_every_row(Check *c, int64_t branch, Lanes free_mva, Worst *worst) {
    const Outages *o = &c->outages;
    Gains gains = gains_of(o, branch);
    float room_mva = least_open(c, free_mva + to_beat(*worst));
    for (int64_t first = 0; first < o->rows; first += SINGLES, c->work++) {
        Singles each_mva = strengths(o->rows, gains, c->spill, first);
        if (!any_single(~(each_mva <= room_mva))) continue;
        for (int64_t row = first; row < first + SINGLES && row < o->rows; row++) {
            if (each_mva[row - first] <= room_mva) continue;
            judge(c, o->contingency[row], branch, worst);
            room_mva = least_open(c, free_mva + to_beat(*worst));
        }
    }
}

INLINE bool is_new(const Check *c, int64_t key) { return key >= 0 && !holds(c->known, key); }

// Ranks the branch's worst limit. If that of the intact grid is known, so are its others, and
// likewise for those after contingencies.
static void examine(Check *c, int64_t branch, bool by_every_row) {
    const Power flow[2] = {flow_at(&c->quantities, branch, 0), flow_at(&c->quantities, branch, 1)};
    Worst intact = {c->ranking.bar_mw, ~(LaneMask){0}};
    heed_circles(c, -1, branch, flow, c->rise_mw[branch], &intact);
    for (int64_t lane = 0; c->known.count && lane < LANES; lane++)
        if (!is_new(c, intact.which[lane]))
            intact.which[lane] = -1, intact.excess_mw[lane] = c->ranking.bar_mw[lane];
    Worst worst = intact;
    if (c->outages.rows && c->emergency_mw[branch] < INFINITY) {
        Lanes free_mva = c->emergency_mw[branch] - c->large.small_mva[branch] -
                         lanes_sqrt(lanes_max(squared(flow[0]), squared(flow[1])));
        heed_large_pairs(c, branch, &worst);
        bool is_settled = heed_list(c, branch, free_mva, &worst);
        if (!is_settled && by_every_row) heed_every_row(c, branch, free_mva, &worst);
        else if (!is_settled) c->unsettled[c->unsettled_count++] = branch;
    }
    if (!any_of(worst.which >= 0)) return;
    for (int64_t lane = 0; lane < LANES; lane++) {
        const Worst *chosen = is_new(c, worst.which[lane]) ? &worst : &intact;
        if (chosen->which[lane] >= 0)
            rank(&c->ranking, lane, chosen->which[lane], chosen->excess_mw[lane]);
    }
}

// For the quantities that are no flows, such as an interface.
static void examine_bounds(Check *c, int64_t at) {
    Lanes change_mw = c->quantities.change_mw[at];
    Lanes excess_mw[2] = {change_mw - c->rise_mw[at], c->fall_mw[at] - change_mw};
    for (int side = 0; side < 2; side++)
        for (int64_t lane = 0; lane < LANES; lane++)
            if (excess_mw[side][lane] > c->ranking.bar_mw[lane] && is_new(c, 2 * at + side))
                rank(&c->ranking, lane, 2 * at + side, excess_mw[side][lane]);
}

// Returns the lanes that are absurd. Only a point that seems to keep every limit needs the proof
// that it does, by every row of the unsettled branches.
static LaneMask check_moves(Check *c, int64_t inputs, double allowed_mw) {
    const Quantities *q = &c->quantities;
    LaneMask is_absurd = ~(find_changes(c, inputs) < ABSURD_MW);
    start_ranking(&c->ranking, allowed_mw, is_absurd);
    c->unsettled_count = 0, c->work += q->count;
    measure_the_lost(c);
    for (int64_t at = q->branches; at < row_of(q, 0, 1); at++) examine_bounds(c, at);
    for (int64_t branch = 0; branch < q->branches; branch++) examine(c, branch, false);
    close_the_broken(&c->ranking);
    if (!c->unsettled_count || !any_of(c->ranking.bar_mw < INFINITY)) return is_absurd;
    for (int64_t row = 0; row < c->outages.rows; row++)
        set_spill(&c->outages, c->spill, row, -least_open(c, -c->passed_mva[row]));
    for (int64_t at = 0; at < c->unsettled_count; at++) examine(c, c->unsettled[at], true);
    return is_absurd;
}

static void carve_memory(Arena *arena, Check *c, int64_t inputs, int64_t contingencies) {
    c->moves = carve(arena, inputs, sizeof(Lanes));
    c->unknowns = carve(arena, c->circuit.nodes, sizeof(Lanes));
    c->quantities.change_mw = carve(arena, c->quantities.count, sizeof(Lanes));
    c->passed_mva = carve(arena, c->outages.rows, sizeof(Lanes));
    c->moved_mva = carve(arena, contingencies, sizeof(Lanes));
    c->unsettled = carve(arena, c->outages.branches, sizeof(int64_t));
    c->spill = new_spill(arena, c->outages.rows);
    carve_ranking(arena, &c->ranking);
}

// As `find_breaches` in breaches.c, with one key for each branch at most. No factor is ever
// `wanted`.
KERNEL int64_t find_ac_breaches(
    int64_t layout_size, const int32_t layout[layout_size], int64_t value_count,
    const double values[value_count], int64_t width, const int32_t end_nodes[4 * width],
    const double partials[16 * width], int64_t feed_count,
    const int32_t feed_layout[2 + 2 * feed_count], const double gains[feed_count], int64_t inputs,
    int64_t terms, const int64_t term_places[2 * terms], const double term_weights[terms],
    int64_t quantities, const double bounds_mw[4 * quantities], const double normals[128],
    int64_t outage_size, const int32_t outage_layout[outage_size], int64_t rows,
    const double outage_values[3 * rows], int64_t rough_size, const int16_t rough[rough_size],
    int64_t branches, const int32_t exact_of[branches], int64_t exact_count,
    const double exact[exact_count * rows], const int32_t list_starts[branches], int64_t groups,
    const int32_t lists[16 * groups], const double typical_mw[rows], const bool monitored[branches],
    int64_t contingencies, const uint8_t scope[contingencies], int64_t listed_count,
    const int64_t listed[listed_count], int64_t cut_count, const int64_t cut_off[cut_count],
    const double factors[branches * rows], const double stress[rows],
    const bool is_plain[contingencies], int64_t solved_count, const double solved_mw[solved_count],
    int64_t pairs, const int64_t pair_layout[contingencies + 1 + pairs],
    const float pair_values[8 * pairs], int64_t large,
    const int64_t large_layout[branches + 1 + large],
    const double large_values[2 * large + branches], int64_t known_count,
    const int64_t known[known_count], double allowed_mw, int64_t any_key, int64_t points,
    const double points_mw[points * inputs], int64_t most, int64_t keys[points * most],
    bool wanted[branches]) {
    (void)wanted;
    if (most < 1 || quantities < COMPONENTS * width) return BAD_INDEX;
    if (rows && (branches != width || solved_count != quantities)) return BAD_INDEX;
    Check c = {
        .fall_mw = bounds_mw,
        .rise_mw = bounds_mw + quantities,
        .emergency_mw = bounds_mw + 3 * quantities,
        .normals = normals,
        .typical_mw = typical_mw,
        .circuit = circuit_of(layout, values),
        .feeds = feeds_of(feed_layout, gains),
        .slopes = {width, end_nodes, partials},
        .terms = {terms, term_places, term_places + terms, term_weights},
        .known = {known_count, known},
        .monitoring = {branches, monitored, scope, {listed_count, listed}, {cut_count, cut_off}},
        .list_starts = list_starts,
        .lists = (const Group *)lists,
        .quantities = {quantities, width, bounds_mw + 2 * quantities, solved_mw, NULL},
        .ranking = {.most = most}};
    if (rows) {
        c.outages = outages_of(outage_layout, outage_values, rough, exact_of, exact);
        c.offsets = (Offsets){.pair_starts = pair_layout,
                              .pair_branch = pair_layout + contingencies + 1,
                              .offset_mva = pair_values,
                              .slope_mva = pairs ? pair_values + COMPONENTS * pairs : NULL,
                              .factors = factors,
                              .stress = stress,
                              .is_plain = is_plain};
        c.large = (LargePairs){large_layout, large_layout + branches + 1, large_values,
                               large_values + large, large_values + 2 * large};
    }
    Arena arena = {0};
    carve_memory(&arena, &c, inputs, contingencies);
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    carve_memory(&arena, &c, inputs, contingencies);
    Points p = {points, inputs, most, points_mw, .keys = keys};
    while (c.work < MOST_WORK && take_points(&p, c.moves)) {
        LaneMask is_absurd = check_moves(&c, inputs, allowed_mw);
        for (int64_t lane = 0; lane < p.used; lane++)
            decide(&p, &c.ranking, lane, is_absurd[lane], any_key);
    }
    free(block);
    return undecided_count(&p);
}
