// One step of an interior-point method on the program for do-not-exceed limits: Mehrotra's
// predictor and corrector, and Gondzio's corrections towards the central path.
#include "box_system.h"

// Padding has the value 0, and is too stiff to move.
#define RIGID 1e60
#define SHORT_OF_THE_BOUND 0.99
#define MOST_CORRECTIONS 2
#define MOST_REFINEMENTS 4
#define LEAST_TOLERANCE 1e-8

typedef struct {
    double *values, *prices, *multipliers;
} Vectors;

typedef struct {
    System system;
    int64_t size;
    Vectors now;
    const double *cost;
    // `lacking` is what the shared rows lack now. `aim` is the prices that a direction aims at.
    double *lacking, *aim, *force, *move, *by_row, *inverse;
    // The shared rows are met closely enough when none is missed by more.
    double tolerance;
} Step;

// How far values and prices can go along a direction, as multiples of it.
typedef struct {
    double primal, dual;
} Lengths;

static double largest_of(int64_t count, const double *numbers) {
    double largest = 0;
    for (int64_t i = 0; i < count; i++) largest = greater(fabs(numbers[i]), largest);
    return largest;
}

// Adds to a direction what makes it mend the shared rows, and again for what rounding leaves.
static void meet_shared_rows(const Step *t, Vectors to) {
    const System *s = &t->system;
    double before = INFINITY;
    for (int turn = 0; turn < MOST_REFINEMENTS; turn++) {
        shared_rows(s, to.values, t->by_row);
        for (int64_t r = 0; r < s->shared; r++) t->by_row[r] = t->lacking[r] - t->by_row[r];
        double missed = largest_of(s->shared, t->by_row);
        if (!(missed > t->tolerance && missed < before / 2)) return;
        before = missed;
        solve_plain(s->shared, s->stride, s->dense, t->by_row);
        for (int64_t r = 0; r < s->shared; r++) to.multipliers[r] += t->by_row[r];
        spread_rows(s, t->by_row, t->force);
        yield_to(s, t->force, t->move);
        for (int64_t i = 0; i < t->size; i++) to.values[i] += t->inverse[i] > 0 ? t->move[i] : 0;
    }
}

static Lengths finish_direction(const Step *t, Vectors to) {
    Lanes primal = {0}, dual = {0};
    for (int64_t i = 0; i < t->size / LANES; i++) {
        Lanes move = ((Lanes *)to.values)[i], price = ((Lanes *)t->now.prices)[i];
        Lanes inverse = ((Lanes *)t->inverse)[i];
        Lanes change = ((Lanes *)t->aim)[i] - price - price * inverse * move;
        ((Lanes *)to.prices)[i] = change;
        primal = lanes_max(-move * inverse, primal);
        dual = lanes_max(lanes_where(inverse > 0, -change / price, dual), dual);
    }
    double most[2] = {1e-9, 1e-9};
    for (int lane = 0; lane < LANES; lane++) {
        most[0] = greater(primal[lane], most[0]);
        most[1] = greater(dual[lane], most[1]);
    }
    return (Lengths){1 / most[0], 1 / most[1]};
}

// `to` is `from` under the further forces in `force`, which the prices aimed at include.
static Lengths direction(const Step *t, Vectors from, Vectors to) {
    yield_to(&t->system, t->force, t->move);
    for (int64_t i = 0; i < t->size; i++)
        to.values[i] = t->inverse[i] > 0 ? from.values[i] + t->move[i] : 0;
    memmove(to.multipliers, from.multipliers, t->system.shared * sizeof(double));
    meet_shared_rows(t, to);
    return finish_direction(t, to);
}

INLINE Lengths within_one(Lengths most, double share) {
    return (Lengths){lesser(share * most.primal, 1), lesser(share * most.dual, 1)};
}

// Leaves in `force` each variable's value times its price after such a step, and returns the sum.
static double products_after(const Step *t, Vectors way, Lengths length) {
    Lanes sum = {0};
    for (int64_t i = 0; i < t->size / LANES; i++)
        sum += ((Lanes *)t->force)[i] =
            (((Lanes *)t->now.values)[i] + length.primal * ((Lanes *)way.values)[i]) *
            (((Lanes *)t->now.prices)[i] + length.dual * ((Lanes *)way.prices)[i]);
    return sum_of(sum);
}

// Returns the direction, which is `way` or `trial`, and its lengths.
static Vectors choose(const Step *t, Vectors way, Vectors trial, double least_gap, Lengths *most) {
    int64_t count = 0;
    spread_rows(&t->system, t->now.multipliers, t->force);
    for (int64_t i = 0; i < t->size; i++) {
        t->force[i] -= t->cost[i];
        count += t->inverse[i] > 0;
    }
    *most = direction(t, way, way);
    double gap = dot_of(t->size, t->now.values, t->now.prices);
    double left = products_after(t, way, within_one(*most, 1)) / gap;
    double mean = greater(gap * lesser(left * left * left, 1), least_gap) / count;
    for (int64_t i = 0; i < t->size; i++)
        t->force[i] = t->aim[i] = (mean - way.values[i] * way.prices[i]) * t->inverse[i];
    *most = direction(t, way, way);
    for (int turn = 0; turn < MOST_CORRECTIONS && lesser(most->primal, most->dual) < 0.9; turn++) {
        Lengths before = within_one(*most, 1);
        products_after(t, way, within_one((Lengths){most->primal + .2, most->dual + .2}, 1.2));
        for (int64_t i = 0; i < t->size; i++) {
            double product = t->force[i], wanted = lesser(greater(product, mean / 10), mean * 10);
            t->aim[i] += t->force[i] = greater(wanted - product, -10 * mean) * t->inverse[i];
        }
        Lengths longer = direction(t, way, trial), after = within_one(longer, 1);
        if (!(after.primal * after.dual > 1.02 * before.primal * before.dual)) break;
        Vectors spare = way;
        way = trial, trial = spare, *most = longer;
    }
    return way;
}

static void carve_step(Step *t, Vectors ways[2], Arena *arena) {
    carve_system(&t->system, arena);
    double **long_ones[] = {&t->system.stiffness, &t->aim,         &t->force,       &t->move,
                            &t->inverse,          &ways[0].values, &ways[0].prices, &ways[1].values,
                            &ways[1].prices};
    double **short_ones[] = {&t->lacking, &t->by_row, &ways[0].multipliers, &ways[1].multipliers};
    for (int i = 0; i < 9; i++) *long_ones[i] = carve(arena, t->size, sizeof(double));
    for (int i = 0; i < 4; i++) *short_ones[i] = carve(arena, t->system.shared, sizeof(double));
}

// Moves `values`, `prices` and `multipliers` on, aiming at no duality gap below `least_gap`.
// `report` gets the gap, the most that a shared row lacks, and the length of the prices' step.
// Returns 0, and changes nothing, where the sizes do not agree or the numbers allow no step.
KERNEL int64_t step_box(int64_t groups, int64_t limits, int64_t balances, int64_t levers,
                        int64_t plants, int64_t steps, int64_t moves, int64_t size,
                        const double of_moves[groups * moves + limits * moves],
                        const double of_width[groups * plants + limits * plants],
                        const double at_centre[limits * levers + limits * plants +
                                               balances * levers + balances * plants],
                        const int64_t group[levers], const double share[levers],
                        const double wanted[groups + limits + balances], const double cost[size],
                        double least_gap, double damping, double values[size], double prices[size],
                        double multipliers[groups + limits + balances], double report[3]) {
    int64_t loaded = groups + limits, shared = loaded + balances;
    int64_t used = (2 * loaded + 4 * steps + 1) * plants + 2 * levers + loaded;
    if (levers % LANES || plants % LANES || size != whole_lanes(used)) return 0;
    for (int64_t k = 0; k < levers; k++)
        if (group[k] < 0 || group[k] >= groups) return 0;
    Step t = {.size = size, .now = {values, prices, multipliers}, .cost = cost};
    t.system = (System){.groups = groups,
                        .limits = limits,
                        .loaded = loaded,
                        .centred = limits + balances,
                        .shared = shared,
                        .levers = levers,
                        .plants = plants,
                        .chunks = plants / LANES,
                        .steps = steps,
                        .moves = moves,
                        .own = whole_tiles(moves + 1),
                        .of_moves = of_moves,
                        .of_width = of_width,
                        .at_centre = at_centre,
                        .share = share,
                        .group = group};
    Vectors ways[2];
    Arena arena = {0};
    carve_step(&t, ways, &arena);
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    carve_step(&t, ways, &arena);

    for (int64_t i = 0; i < size; i++) {
        t.inverse[i] = values[i] > 0 ? 1 / values[i] : 0;
        t.system.stiffness[i] = values[i] > 0 ? prices[i] * t.inverse[i] + damping : RIGID;
    }
    shared_rows(&t.system, values, t.lacking);
    for (int64_t r = 0; r < shared; r++) t.lacking[r] = wanted[r] - t.lacking[r];
    t.tolerance = greater(largest_of(shared, t.lacking) / 100, LEAST_TOLERANCE);
    factor_system(&t.system);
    Lengths length;
    Vectors way = choose(&t, ways[0], ways[1], least_gap, &length);
    length = within_one(length, SHORT_OF_THE_BOUND);
    double gap = products_after(&t, way, length);
    if (isfinite(gap)) {
        for (int64_t i = 0; i < size; i++) {
            values[i] += length.primal * way.values[i];
            prices[i] += length.dual * way.prices[i];
        }
        shared_rows(&t.system, values, t.by_row);
        double lacking = 0;
        for (int64_t r = 0; r < shared; r++) {
            multipliers[r] += length.dual * way.multipliers[r];
            lacking = greater(fabs(wanted[r] - t.by_row[r]), lacking);
        }
        memcpy(report, (double[]){gap, lacking, length.dual}, 3 * sizeof(double));
    }
    free(block);
    return isfinite(gap);
}
