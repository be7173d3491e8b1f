// Follows the rays from a point inside the region towards other points, within some of the limits.
#include "simplex.h"

// As region/rays.py has them.
enum { WAITING, SERVED, STOPPED, SHADED, FAILED };

// In a flat region, a ray that is nearly flat too magnifies the rounding of its origin.
#define BACKWARD_MW 1e-2
// A facet this near to the origin touches the region there. Flat regions make the rest slow.
#define AT_THE_ORIGIN_MW 2e-5
// Chosen on PGLib grids; neither changes a verdict.
#define OVERSTEP 1.5
#define FEWEST_TO_LEARN 4

// The levers and errors count from the origin. t is in MW, so that the tolerances are too.
typedef struct {
    Simplex lp;
    int64_t errors, span;
    const int64_t *island;
    // Errors x rows, and islands x (down, up) x rows: the latter for all levers at their bounds.
    double *of_errors, *of_reserves;
    // Where the levers start for no error, and the rows' excess there.
    double *usual, *at_usual;
    // The sum of the moves from their starts that served the last few points.
    double *corrections;
    int64_t corrected, learnt_at;
    // A facet holds where its product with (direction, 1) is at most 0.
    double *direction, *facets, *column;
    int64_t facet_count;
    void *block;
} Rays;

static void lay_out(Rays *rays, Arena *arena, int64_t most_facets) {
    int64_t height = rays->lp.height;
    rays->of_errors = carve(arena, rays->errors * height, sizeof(double));
    rays->of_reserves = carve(arena, 2 * rays->lp.equalities * height, sizeof(double));
    rays->usual = carve(arena, rays->lp.width, sizeof(double));
    rays->corrections = carve(arena, rays->lp.width, sizeof(double));
    rays->at_usual = carve(arena, height, sizeof(double));
    rays->direction = carve(arena, rays->span, sizeof(double));
    rays->facets = carve(arena, most_facets * rays->span, sizeof(double));
    rays->column = carve(arena, height, sizeof(double));
}

INLINE bool supplies(const Rays *rays, int64_t j) {
    return (uint64_t)rays->island[j] < (uint64_t)rays->lp.equalities;
}

// Moves the usual levers on by the corrections that recent points needed, and a little farther.
static void learn_usual(Rays *rays) {
    Simplex *lp = &rays->lp;
    memset(rays->of_reserves, 0, 2 * lp->equalities * lp->height * sizeof(double));
    for (int64_t i = 0; i < lp->height; i++) rays->at_usual[i] = -lp->most[i];
    for (int64_t j = 0; j + 1 < lp->columns; j++) {
        double lower = lp->place[AT_LOWER][j], upper = lp->place[AT_UPPER][j];
        double usual = rays->usual[j] + OVERSTEP * rays->corrections[j] / (rays->corrected + 1e-9);
        rays->usual[j] = usual = lesser(greater(usual, lower), upper), rays->corrections[j] = 0;
        const double *effects = lp->by_column + j * lp->height;
        add_scaled(lp->height, rays->at_usual, usual, effects);
        if (!supplies(rays, j)) continue;
        double *down = rays->of_reserves + 2 * rays->island[j] * lp->height;
        add_scaled(lp->height, down, lower - usual, effects);
        add_scaled(lp->height, down + lp->height, upper - usual, effects);
    }
    rays->corrected = 0, rays->learnt_at = lp->effort;
}

// In each island, all levers leave their usual places by one share of their room, so that they
// make up for the error.
static void start_pro_rata(Rays *rays) {
    Simplex *lp = &rays->lp;
    double *start = memcpy(lp->place[AT_START], rays->usual, lp->width * sizeof(double));
    for (int64_t i = 0; i < lp->equalities; i++) {
        int up = lp->excess[i] < 0;
        const double *effects = rays->of_reserves + (2 * i + up) * lp->height;
        const double *bound = lp->place[up ? AT_UPPER : AT_LOWER];
        double share = -lp->excess[i] / effects[i];
        if (!(share > 0)) continue;
        share = lesser(share, 1);
        add_scaled(lp->height, lp->excess, share, effects);
        for (int64_t j = 0, levers = lp->columns - 1; j < levers; j++)
            start[j] += (rays->island[j] == i ? share : 0) * (bound[j] - start[j]);
    }
}

static bool follow(Rays *rays, double length_mw) {
    Simplex *lp = &rays->lp;
    int64_t t = lp->columns - 1;
    if (rays->corrected >= FEWEST_TO_LEARN && lp->effort - rays->learnt_at > 16 * lp->rows * t)
        learn_usual(rays);
    for (int64_t i = 0; i < lp->height; i += LANES) {
        Lanes change = {0};
        for (int64_t e = 0; e < rays->errors; e++)
            change += rays->direction[e] * AT(rays->of_errors + e * lp->height, i);
        AT(rays->column, i) = change * (1 / length_mw);
        AT(lp->excess, i) = change + AT(rays->at_usual, i);
    }
    start_pro_rata(rays);
    lp->place[AT_START][t] = lp->place[AT_UPPER][t] = length_mw;
    for (int64_t i = 0; i < lp->rows; i++) set_entry(lp, i, t, rays->column[i]);
    return solve_simplex(lp);
}

static void keep_corrections(Rays *rays) {
    Simplex *lp = &rays->lp;
    rays->corrected++;
    for (int64_t j = 0; j < lp->width && lp->size; j += LANES)
        AT(rays->corrections, j) += AT(lp->value, j) - AT(lp->place[AT_START], j);
}

static void keep_facet(Rays *rays, double reach, double *multipliers) {
    Simplex *lp = &rays->lp;
    double *normal = rays->facets + rays->facet_count++ * rays->span;
    put_multipliers(lp, multipliers);
    for (int64_t at = 0; at < lp->size; at++) {
        double weight = multipliers[lp->tight[at]];
        for (int64_t e = 0; e < rays->errors; e++)
            normal[e] += weight * rays->of_errors[e * lp->height + lp->tight[at]];
    }
    normal[rays->errors] = -reach * dot(rays->span, normal, rays->direction);
}

static bool is_shaded(const Rays *rays) {
    for (int64_t at = 0; at < rays->facet_count; at++)
        if (dot(rays->span, rays->facets + at * rays->span, rays->direction) > 0) return true;
    return false;
}

// Takes the `chosen` rows of `errors_mw` in turn, until `most_solved` have been solved or the work
// has passed `most_work` multiplications. Returns how many were solved.
//
// The matrix holds the balances and then the limits, with the levers' columns and then the errors'.
// Each point that is SERVED or STOPPED gets a row of `ends_mw`: the levers and errors at which its
// ray ends. Each that is STOPPED gets a row of `multipliers`. One that lies beyond the facet of an
// earlier one is SHADED, and not solved. `usual_mw` carries what was learnt to the next call.
KERNEL int64_t follow_rays(int64_t rows, int64_t balances, int64_t levers, int64_t errors,
                           const double matrix[rows * levers + rows * errors],
                           const double room_mw[rows], const double origin_mw[levers + errors],
                           const double lower_mw[levers], const double upper_mw[levers],
                           int64_t columns, const int64_t movable[columns],
                           const int64_t island[columns], const double cost[columns],
                           double usual_mw[columns], int64_t all_points,
                           const double errors_mw[all_points * errors], int64_t points,
                           const int64_t chosen[points], int64_t most_solved, int64_t most_stopped,
                           int64_t most_work, int8_t outcomes[points],
                           double ends_mw[most_solved * levers + most_solved * errors],
                           double multipliers[most_stopped * rows]) {
    Rays rays = {.errors = errors, .span = whole_lanes(errors + 1), .island = island};
    Simplex *lp = &rays.lp;
    if (!open_simplex(lp, rows, columns + 1, balances)) return NO_MEMORY;
    Arena arena = {0};
    lay_out(&rays, &arena, most_stopped);
    if (!(rays.block = open_arena(&arena))) return free(lp->block), NO_MEMORY;
    lay_out(&rays, &arena, most_stopped);

    int64_t inputs = levers + errors;
    fill_simplex(lp, matrix, inputs, columns, movable);
    memcpy(lp->most, room_mw, rows * sizeof(double));
    for (int64_t i = 0; i < rows; i++)
        for (int64_t e = 0; e < errors; e++)
            rays.of_errors[e * lp->height + i] = matrix[i * inputs + levers + e];
    for (int64_t j = 0; j < columns; j++) {
        lp->place[AT_LOWER][j] = lower_mw[movable[j]] - origin_mw[movable[j]];
        lp->place[AT_UPPER][j] = upper_mw[movable[j]] - origin_mw[movable[j]];
        lp->cost[j] = cost[j];
    }
    lp->cost[columns] = 1, lp->place[AT_LOWER][columns] = -BACKWARD_MW;
    lp->hopeless = AT_THE_ORIGIN_MW;
    weigh_simplex(lp);
    memcpy(rays.usual, usual_mw, columns * sizeof(double));
    learn_usual(&rays);

    int64_t solved = 0;
    rays.direction[errors] = 1;
    for (int64_t at = 0; at < points; at++) {
        if (solved == most_solved || rays.facet_count == most_stopped || lp->effort > most_work)
            break;
        const double *error_mw = errors_mw + chosen[at] * errors, *from_mw = origin_mw + levers;
        double length_mw = 0;
        for (int64_t e = 0; e < errors; e++) {
            rays.direction[e] = error_mw[e] - from_mw[e];
            length_mw = greater(fabs(rays.direction[e]), length_mw);
        }
        length_mw = length_mw ? length_mw : 1;
        if (is_shaded(&rays)) {
            outcomes[at] = SHADED;
            continue;
        }
        solved++;
        if (!follow(&rays, length_mw)) {
            outcomes[at] = FAILED;
            continue;
        }
        double reach = lp->value[columns] / length_mw;
        bool is_served = reach > 1 - 1e-12 && !lp->has_given_up;
        outcomes[at] = is_served ? SERVED : STOPPED;
        if (is_served) keep_corrections(&rays);
        else keep_facet(&rays, reach, multipliers + rays.facet_count * rows);
        memcpy(ends_mw, origin_mw, levers * sizeof(double));
        if (lp->has_given_up) reach = 0;
        else
            for (int64_t j = 0; j < columns; j++) ends_mw[movable[j]] += lp->value[j];
        for (int64_t e = 0; e < errors; e++)
            ends_mw[levers + e] = from_mw[e] + reach * rays.direction[e];
        ends_mw += inputs;
    }
    memcpy(usual_mw, rays.usual, columns * sizeof(double));
    free(rays.block), free(lp->block);
    return solved;
}
