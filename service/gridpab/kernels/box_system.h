// The Newton equations of the program for do-not-exceed limits; do_not_exceed/program.py states it.
//
// Each plant's variables are tied to the other plants' only by the shared rows: one for each group,
// limit and balance. So the plants are eliminated first, eight at once, which leaves one dense
// system in those rows.
#pragma once

#include "lane_algebra.h"

typedef struct {
    // `loaded` counts the groups and limits, `centred` the limits and balances, `shared` all three.
    int64_t groups, limits, loaded, centred, shared;
    // `levers` and `plants` are whole lanes. A plant has `moves` and a half-width: `own` in tiles.
    int64_t levers, plants, chunks, steps, moves, own, stride;
    const double *of_moves, *of_width, *at_centre, *share;
    const int64_t *group;
    // Each variable's price over its value, which the system is factorised for.
    double *stiffness;
    double *dense, *centre, *reach_force, *reach_stiffness;
    Lanes *factors, *bordered, *wide, *loads, *solution;
} System;

// The parts of a vector with an entry for each variable. The first five end in an axis of plants.
typedef struct {
    Lanes *rises, *falls, *filled, *unfilled, *width;
    double *above, *below, *reach, *spare;
} Parts;

INLINE Parts parts_of(const System *s, const double *vector) {
    Parts p = {.rises = (Lanes *)vector};
    p.falls = p.rises + s->loaded * s->chunks;
    p.filled = p.falls + s->loaded * s->chunks;
    p.unfilled = p.filled + 2 * s->steps * s->chunks;
    p.width = p.unfilled + 2 * s->steps * s->chunks;
    p.above = (double *)(p.width + s->chunks);
    p.below = p.above + s->levers;
    p.reach = p.below + s->levers;
    p.spare = p.reach + s->groups;
    return p;
}

static void carve_system(System *s, Arena *arena) {
    int64_t rows = whole_lanes(s->shared) + LANES, columns = s->levers + s->plants;
    int64_t wide = s->own * s->loaded + rows * whole_lanes(columns + s->groups) / LANES;
    s->stride = rows;
    s->dense = carve(arena, rows * rows, sizeof(double));
    s->centre = carve(arena, columns, sizeof(double));
    s->reach_force = carve(arena, s->groups, sizeof(double));
    s->reach_stiffness = carve(arena, s->groups, sizeof(double));
    s->factors = carve(arena, s->chunks * s->own * s->own, sizeof(Lanes));
    s->bordered = carve(arena, (s->own + rows) * s->own, sizeof(Lanes));
    s->wide = carve(arena, wide, sizeof(Lanes));
    s->loads = carve(arena, rows, sizeof(Lanes));
    s->solution = carve(arena, s->own + LANES, sizeof(Lanes));
}

// The left sides of the shared rows.
static void shared_rows(const System *s, const double *vector, double *out) {
    Parts x = parts_of(s, vector);
    int64_t columns = s->levers + s->plants, face = s->steps * s->chunks;
    for (int64_t k = 0; k < s->levers; k++) s->centre[k] = (x.above[k] - x.below[k]) / 2;
    for (int64_t c = 0; c < s->chunks; c++) {
        Lanes sum = {0};
        for (int64_t at = c; at < face; at += s->chunks) sum += x.filled[at] - x.filled[face + at];
        ((Lanes *)(s->centre + s->levers))[c] = sum / 2;
    }
    for (int64_t r = 0; r < s->shared; r++) {
        Lanes sum = {0};
        for (int64_t at = r * s->chunks; r < s->loaded && at < (r + 1) * s->chunks; at++)
            sum += x.rises[at] + x.falls[at];
        int64_t i = r - s->groups;
        out[r] = sum_of(sum) / 2;
        if (i < 0) out[r] -= x.reach[r];
        else out[r] += dot_of(columns, s->at_centre + i * columns, s->centre);
        if (i >= 0 && i < s->limits) out[r] += x.spare[i];
    }
}

// The transpose of `shared_rows`.
static void spread_rows(const System *s, const double *by_row, double *vector) {
    Parts x = parts_of(s, vector);
    int64_t columns = s->levers + s->plants, face = s->steps * s->chunks;
    memset(s->centre, 0, columns * sizeof(double));
    for (int64_t i = 0; i < s->centred; i++) {
        double half = by_row[s->groups + i] / 2;
        for (int64_t k = 0; k < columns; k++) s->centre[k] += half * s->at_centre[i * columns + k];
    }
    for (int64_t r = 0; r < s->loaded; r++)
        for (int64_t at = r * s->chunks; at < (r + 1) * s->chunks; at++)
            x.rises[at] = x.falls[at] = all_lanes(by_row[r] / 2);
    for (int64_t c = 0; c < s->chunks; c++) {
        x.width[c] = (Lanes){0};
        for (int64_t at = c; at < face; at += s->chunks) {
            x.filled[at] = ((Lanes *)(s->centre + s->levers))[c];
            x.filled[face + at] = -x.filled[at];
            x.unfilled[at] = x.unfilled[face + at] = (Lanes){0};
        }
    }
    for (int64_t k = 0; k < s->levers; k++) x.below[k] = -(x.above[k] = s->centre[k]);
    for (int64_t g = 0; g < s->groups; g++) x.reach[g] = -by_row[g];
    for (int64_t i = 0; i < s->limits; i++) x.spare[i] = by_row[s->groups + i];
}

// How far a unit of force moves a face, all its steps together.
INLINE Lanes give_of_face(const System *s, Parts w, int64_t side, int64_t chunk) {
    Lanes give = {0};
    for (int64_t step = side * s->steps; step < (side + 1) * s->steps; step++)
        give += 1 / (w.filled[step * s->chunks + chunk] + w.unfilled[step * s->chunks + chunk]);
    return give;
}

// Factorises the equations of eight plants, and adds what they give way to the dense system.
static void eliminate_plants(const System *s, int64_t c) {
    Parts w = parts_of(s, s->stiffness);
    int64_t own = s->own, width = s->moves, rows = whole_tiles(s->shared);
    Lanes upper = give_of_face(s, w, 0, c), lower = give_of_face(s, w, 1, c);
    Lanes lean = (upper - lower) / (upper + lower), *border = s->bordered + own * own;
    memset(border, 0, rows * own * sizeof(Lanes));
    memset(s->wide + width * s->loaded, 0, (own - width) * s->loaded * sizeof(Lanes));
    for (int64_t r = 0; r < s->loaded; r++) {
        Lanes rise = w.rises[r * s->chunks + c], fall = w.falls[r * s->chunks + c];
        Lanes give = 1 / (rise + fall), of_width = ((const Lanes *)s->of_width)[r * s->chunks + c];
        // The magnitude of a load follows the load by this, which is its sign made smooth.
        Lanes sign = (fall - rise) * give, root = 2 * lanes_root(rise * fall * give);
        for (int64_t a = 0; a < s->moves; a++) {
            s->wide[a * s->loaded + r] = root * s->of_moves[r * s->moves + a];
            border[r * own + a] = sign * s->of_moves[r * s->moves + a];
        }
        s->wide[width * s->loaded + r] = root * of_width;
        border[r * own + width] = sign * of_width;
        s->dense[r * s->stride + r] += sum_of(give);
    }
    for (int64_t i = 0; i < s->centred; i++) {
        const double *of_errors = s->at_centre + i * (s->levers + s->plants) + s->levers;
        border[(s->groups + i) * own + width] += lean * ((const Lanes *)of_errors)[c];
    }
    gram_by_lane(own, s->loaded, s->wide, s->bordered);
    s->bordered[width * own + width] += w.width[c] + 4 / (upper + lower);
    factor_lanes(own + rows, own, s->bordered);
    memcpy(s->factors + c * own * own, s->bordered, own * own * sizeof(Lanes));
    add_gram(rows, own, border, s->dense, s->stride);
    ((Lanes *)(s->centre + s->levers))[c] = lanes_root(upper * lower / (upper + lower));
}

// Adds what the box's centre, its redispatch and the groups' reach give way to the dense system.
static void eliminate_centre(const System *s) {
    Parts w = parts_of(s, s->stiffness);
    int64_t columns = s->levers + s->plants, length = whole_lanes(columns + s->groups);
    int64_t rows = whole_tiles(s->centred), groups = s->groups;
    double *matrix = (double *)s->wide, *corner = s->dense + groups * s->stride + groups;
    memset(matrix, 0, (rows + 1) * length * sizeof(double));
    double *lean = matrix + rows * length;
    memcpy(s->reach_stiffness, w.reach, groups * sizeof(double));
    for (int64_t k = 0; k < s->levers; k++) {
        double give = 1 / (w.above[k] + w.below[k]), share = s->share[k];
        s->centre[k] = sqrt(give);
        lean[k] = share * (w.above[k] - w.below[k]) * give;
        s->reach_stiffness[s->group[k]] += 4 * share * share * w.above[k] * w.below[k] * give;
    }
    for (int64_t i = 0; i < s->centred; i++) {
        const double *given = s->at_centre + i * columns;
        double *row = matrix + i * length, *of_reach = row + columns;
        for (int64_t k = 0; k < columns; k++) row[k] = given[k] * s->centre[k];
        for (int64_t k = 0; k < s->levers; k++) of_reach[s->group[k]] += given[k] * lean[k];
        for (int64_t g = 0; g < groups; g++) {
            s->dense[(groups + i) * s->stride + g] -= of_reach[g] / s->reach_stiffness[g];
            of_reach[g] /= sqrt(s->reach_stiffness[g]);
        }
    }
    add_gram(rows, length / LANES, s->wide, corner, s->stride);
    for (int64_t g = 0; g < groups; g++) s->dense[g * s->stride + g] += 1 / s->reach_stiffness[g];
    for (int64_t i = 0; i < s->limits; i++) corner[i * s->stride + i] += 1 / w.spare[i];
}

// The dense system must be 0 before.
static void factor_system(const System *s) {
    for (int64_t c = 0; c < s->chunks; c++) eliminate_plants(s, c);
    eliminate_centre(s);
    factor_plain(whole_tiles(s->shared), s->stride, s->dense);
}

static void yield_plants(const System *s, int64_t c, Parts q, Parts x) {
    Parts w = parts_of(s, s->stiffness);
    const Lanes *of_width = (const Lanes *)s->of_width;
    Lanes give[2], free_move[2] = {0}, *solution = s->solution, on_width = q.width[c];
    for (int64_t side = 0; side < 2; side++) {
        give[side] = (Lanes){0};
        for (int64_t step = side * s->steps; step < (side + 1) * s->steps; step++) {
            int64_t at = step * s->chunks + c;
            give[side] += x.unfilled[at] = 1 / (w.filled[at] + w.unfilled[at]);
            free_move[side] += (q.filled[at] - q.unfilled[at]) * x.unfilled[at];
        }
    }
    on_width += 2 * (free_move[0] + free_move[1]) / (give[0] + give[1]);
    for (int64_t r = 0, at = c; r < s->loaded; r++, at += s->chunks) {
        x.falls[at] = 1 / (w.rises[at] + w.falls[at]);
        s->loads[r] = 2 * (q.rises[at] * w.falls[at] - q.falls[at] * w.rises[at]) * x.falls[at];
        on_width += s->loads[r] * of_width[at];
    }
    mix_lanes(s->moves, s->loaded, s->of_moves, 1, s->moves, s->loads, solution);
    for (int64_t a = s->moves; a < s->own; a++) solution[a] = (Lanes){0};
    solution[s->moves] = on_width;
    solve_lanes(s->own, s->factors + c * s->own * s->own, solution);
    mix_lanes(s->loaded, s->moves, s->of_moves, s->moves, 1, solution, s->loads);
    Lanes width = x.width[c] = solution[s->moves];
    for (int64_t r = 0, at = c; r < s->loaded; r++, at += s->chunks) {
        Lanes load = s->loads[r] + of_width[at] * width, both = q.rises[at] + q.falls[at];
        x.rises[at] = (both + 2 * w.falls[at] * load) * x.falls[at];
        x.falls[at] *= both - 2 * w.rises[at] * load;
    }
    // The steps of both faces add up to twice the width. The second turn mends the rounding.
    Lanes short_by = 2 * width - free_move[0] - free_move[1];
    for (int turn = 0; turn < 2; turn++) {
        Lanes force = short_by / (give[0] + give[1]);
        short_by = 2 * width;
        for (int64_t at = c; at < 2 * s->steps * s->chunks; at += s->chunks) {
            if (turn) x.unfilled[at] = -(x.filled[at] += force * x.unfilled[at]);
            else x.filled[at] = (q.filled[at] - q.unfilled[at] + force) * x.unfilled[at];
            short_by -= x.filled[at];
        }
    }
}

// How the variables move under these forces, were there no shared rows.
static void yield_to(const System *s, const double *force, double *move) {
    Parts w = parts_of(s, s->stiffness), q = parts_of(s, force), x = parts_of(s, move);
    for (int64_t c = 0; c < s->chunks; c++) yield_plants(s, c, q, x);
    memcpy(s->reach_force, q.reach, s->groups * sizeof(double));
    for (int64_t k = 0; k < s->levers; k++) x.below[k] = 1 / (w.above[k] + w.below[k]);
    for (int64_t k = 0; k < s->levers; k++)
        s->reach_force[s->group[k]] -=
            2 * s->share[k] * (q.above[k] * w.below[k] + q.below[k] * w.above[k]) * x.below[k];
    for (int64_t g = 0; g < s->groups; g++) x.reach[g] = s->reach_force[g] / s->reach_stiffness[g];
    for (int64_t k = 0; k < s->levers; k++) {
        double taken = 2 * s->share[k] * x.reach[s->group[k]], net = q.above[k] - q.below[k];
        x.above[k] = (net - taken * w.below[k]) * x.below[k];
        x.below[k] *= -net - taken * w.above[k];
    }
    for (int64_t i = 0; i < s->limits; i++) x.spare[i] = q.spare[i] / w.spare[i];
}
