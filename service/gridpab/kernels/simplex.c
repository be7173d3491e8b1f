// The steps of the dual simplex that simplex.h describes.
//
// Each step mends one breach. It moves the multipliers, and with them the prices, until enough
// variables have changed place; the last of those becomes basic. It moves the second objective's
// multipliers if the variables that t does not depend on suffice, and else the first's.
#include "simplex.h"

#define FEASIBLE 2e-9
#define SMALLEST_PIVOT 1e-9
// A first price or multiplier below this is 0.
#define TIED 1e-11
// Larger moves leave their rounding in the inverse and the excess, which are then made afresh.
#define HARMLESS_SWING 1e4
#define WILD_SWING 1e6
#define LONG_SOLVE 40
#define GROUP (LANES * LANES)
#define NONE -1

// What a step mends: a row that is to become tight, or the basic variable at this position.
typedef struct {
    int64_t row, basic_at;
    double size, sign;
} Breach;

// What ends a step: a column that becomes basic, or the tight row at this position that gives way.
typedef struct {
    int64_t column, tight_at;
    double length;
} Stop;

static void lay_out(Simplex *lp, Arena *arena) {
    int64_t width = lp->width, height = lp->height, stride = lp->stride;
    int64_t groups = (width + GROUP - 1) / GROUP;
#define CARVE(field, count) lp->field = carve(arena, count, sizeof(*lp->field))
    CARVE(by_row, lp->rows * width), CARVE(by_column, lp->columns * height);
    CARVE(most, height), CARVE(row_weight, height), CARVE(loose_weight, height);
    CARVE(excess, height), CARVE(cost, width), CARVE(column_weight, width), CARVE(value, width);
    for (int place = AT_LOWER; place < PLACES; place++) CARVE(place[place], width);
    for (int each = FIRST; each < OBJECTIVES; each++)
        CARVE(multiplier[each], stride), CARVE(price[each], width);
    CARVE(tight, stride), CARVE(basic, stride), CARVE(counting, stride);
    CARVE(multiplier_step, stride), CARVE(work, stride), CARVE(more_work, stride);
    CARVE(standing, width), CARVE(least_price, width), CARVE(most_price, width);
    CARVE(price_step, width), CARVE(ratio, groups * GROUP), CARVE(least_ratio, groups * LANES);
    // In a step, a variable changes place twice at most.
    CARVE(moves, 2 * width + 1), CARVE(moved, 2 * width + 1);
    CARVE(inverse, stride * stride);
#undef CARVE
}

bool open_simplex(Simplex *lp, int64_t rows, int64_t columns, int64_t equalities) {
    *lp = (Simplex){
        .rows = rows, .columns = columns, .equalities = equalities, .hopeless = -INFINITY};
    lp->width = whole_lanes(columns), lp->height = whole_lanes(rows);
    lp->stride = whole_lanes((rows < columns ? rows : columns) + 1);
    Arena arena = {0};
    lay_out(lp, &arena);
    if (!(lp->block = open_arena(&arena))) return false;
    lay_out(lp, &arena);
    for (int64_t at = 0; at < lp->stride; at++) lp->counting[at] = at;
    for (int64_t j = lp->width; j % GROUP; j++) lp->ratio[j] = INFINITY;
    return true;
}

void fill_simplex(Simplex *lp, const double *matrix, int64_t stride, int64_t count,
                  const int64_t *chosen) {
    // A few rows at a time, so that both copies are written in whole cache lines.
    for (int64_t first = 0; first < lp->rows; first += LANES)
        for (int64_t j = 0; j < count; j++)
            for (int64_t i = first; i < first + LANES && i < lp->rows; i++)
                set_entry(lp, i, j, matrix[i * stride + (chosen ? chosen[j] : j)]);
}

// Unequal costs keep the simplex from stalling on ties.
INLINE double jitter(int64_t j) { return 1 + 0.2 * (double)((uint32_t)j * 2654435769u) / 0x1p32; }

void weigh_simplex(Simplex *lp) {
    double *range = lp->value, *rest = lp->price_step;
    for (int64_t j = 0; j < lp->columns; j++) {
        lp->cost[j] *= jitter(j);
        range[j] = j + 1 < lp->columns ? 1 / lp->cost[j] : 0;
        lp->column_weight[j] = lp->cost[j];
    }
    for (int64_t i = 0; i < lp->rows; i++) {
        for (int64_t j = 0; j < lp->width; j += LANES)
            AT(rest, j) = AT(lp->by_row + i * lp->width, j) * AT(range, j);
        // What a row shares with an equality is settled by that equality.
        for (int64_t k = 0; k < lp->equalities && k < i; k++) {
            Lanes shared = {0}, squared = {0};
            const double *equality = lp->by_row + k * lp->width;
            for (int64_t j = 0; j < lp->width; j += LANES) {
                Lanes entry = AT(equality, j) * AT(range, j);
                shared += entry * AT(rest, j), squared += entry * entry;
            }
            double share = sum_of(shared) / (sum_of(squared) + 1e-30);
            for (int64_t j = 0; j < lp->width; j += LANES)
                AT(rest, j) -= share * AT(equality, j) * AT(range, j);
        }
        lp->row_weight[i] = 1 / (sqrt(dot(lp->width, rest, rest)) + 1e-4);
    }
}

INLINE void pin(Simplex *lp, int64_t j) {
    lp->least_price[j] = -INFINITY, lp->most_price[j] = INFINITY;
}

INLINE void stand(Simplex *lp, int64_t j, int place) {
    double cost = lp->cost[j];
    lp->standing[j] = (int8_t)place;
    lp->least_price[j] = place == AT_UPPER ? -INFINITY : place == AT_START ? -cost : cost;
    lp->most_price[j] = place == AT_LOWER ? INFINITY : place == AT_START ? cost : -cost;
}

// The rows hear of it in `settle`.
INLINE void move(Simplex *lp, int64_t j, int place) {
    double change = lp->place[place][j] - lp->value[j];
    lp->moved[lp->moved_count] = j, lp->moves[lp->moved_count] = change;
    lp->moved_count += change != 0;
    lp->value[j] = lp->place[place][j];
    stand(lp, j, place);
}

// Moves the basic variables until the tight rows are exact, which also takes out earlier rounding.
static void settle(Simplex *lp) {
    add_rows(lp->height, lp->excess, lp->moved_count, lp->moves, lp->by_column, lp->height,
             lp->moved);
    lp->moved_count = 0;
    for (int64_t at = 0; at < lp->size; at++) lp->work[at] = lp->excess[lp->tight[at]];
    for (int64_t at = 0; at < lp->size; at++) {
        lp->moves[at] = -dot(whole_lanes(lp->size), lp->inverse + at * lp->stride, lp->work);
        lp->value[lp->basic[at]] += lp->moves[at];
        lp->swing = greater(fabs(lp->moves[at]), lp->swing);
    }
    add_rows(lp->height, lp->excess, lp->size, lp->moves, lp->by_column, lp->height, lp->basic);
}

static Breach worst_breach(const Simplex *lp) {
    for (int64_t i = 0; i < lp->equalities; i++)
        if (lp->loose_weight[i] && fabs(lp->excess[i]) > FEASIBLE)
            return (Breach){i, NONE, fabs(lp->excess[i]), copysign(1, lp->excess[i])};
    Lanes best = {0};
    LaneMask first = {0};
    for (int64_t i = 0; i < lp->height; i += LANES) {
        Lanes score = (AT(lp->excess, i) - FEASIBLE) * AT(lp->loose_weight, i);
        LaneMask worse = score > best;
        best = lanes_max(score, best), first = (worse & i) | (~worse & first);
    }
    Breach worst = {NONE, NONE, 0, 1};
    double most = 0;
    for (int lane = 0; lane < LANES; lane++)
        if (best[lane] > most) most = best[lane], worst.row = first[lane] + lane;
    if (worst.row != NONE) worst.size = lp->excess[worst.row];
    for (int64_t at = 0; at < lp->size; at++) {
        int64_t j = lp->basic[at];
        double above = lp->value[j] - lp->place[lp->standing[j] + 1][j];
        double size = greater(above, lp->place[lp->standing[j]][j] - lp->value[j]);
        double score = (size - FEASIBLE) * lp->column_weight[j];
        if (score > most) most = score, worst = (Breach){NONE, at, size, above > 0 ? -1 : 1};
    }
    return worst;
}

static void aim(Simplex *lp, Breach breach) {
    const double *steps = lp->more_work;
    double sign = -breach.sign;
    memset(lp->price_step, 0, lp->width * sizeof(double));
    if (breach.row != NONE) {
        const double *row = lp->by_row + breach.row * lp->width;
        row_times_inverse(lp, row, lp->more_work);
        add_scaled(lp->width, lp->price_step, breach.sign, row);
    } else {
        int64_t j = lp->basic[breach.basic_at];
        steps = lp->inverse + breach.basic_at * lp->stride, sign = breach.sign;
        lp->price[SECOND][j] = lp->standing[j] == AT_LOWER ? lp->cost[j] : -lp->cost[j];
        move(lp, j, lp->standing[j] + (breach.sign < 0));
    }
    double largest = 1;
    for (int64_t at = 0; at < lp->size; at++) {
        lp->multiplier_step[at] = sign * steps[at];
        largest = greater(fabs(steps[at]), largest);
    }
    lp->noise = SMALLEST_PIVOT * largest;
    add_rows(lp->width, lp->price_step, lp->size, lp->multiplier_step, lp->by_row, lp->width,
             lp->tight);
    for (int64_t at = 0; at < lp->size; at++)
        if (at != breach.basic_at) lp->price_step[lp->basic[at]] = 0;
}

// For each variable, the length of step at which it changes place; and the least of each eight.
INLINE void find_ratios(Simplex *lp, int objective) {
    for (int64_t first = 0; first < lp->width; first += GROUP) {
        Lanes never = all_lanes(INFINITY), least = never;
        for (int64_t j = first; j < first + GROUP && j < lp->width; j += LANES) {
            Lanes step = AT(lp->price_step, j), price = AT(lp->price[objective], j), edge = {0};
            LaneMask counts = lanes_abs(step) > lp->noise;
            if (objective == FIRST) counts &= price * step < 0;
            else edge = lanes_where(step > 0, AT(lp->most_price, j), AT(lp->least_price, j));
            AT(lp->ratio, j) = lanes_where(counts, (edge - price) / step, never);
            least = lanes_min(AT(lp->ratio, j), least);
        }
        AT(lp->least_ratio, first / LANES) = least;
    }
}

// The variable with the least ratio, if that is below `limit`.
INLINE int64_t next_to_move(const Simplex *lp, double limit) {
    Lanes least = all_lanes(INFINITY);
    LaneMask where = {0};
    for (int64_t first = 0; first < lp->width; first += GROUP) {
        Lanes ratios = AT(lp->least_ratio, first / LANES);
        LaneMask less = ratios < least;
        least = lanes_min(ratios, least), where = (less & first) | (~less & where);
    }
    double ratio = least_of(least);
    if (!(ratio < limit)) return NONE;
    int lane = 0, row = 0;
    for (int i = 1; i < LANES; i++) lane = least[i] == ratio ? i : lane;
    const double *ratios = lp->ratio + where[lane] + lane;
    for (int i = 1; i < LANES; i++) row = ratios[i * LANES] == ratio ? i : row;
    return where[lane] + lane + row * LANES;
}

INLINE void set_ratio(Simplex *lp, int64_t j, double ratio) {
    lp->ratio[j] = ratio;
    const double *ratios = lp->ratio + j / GROUP * GROUP + j % LANES;
    for (int i = 0; i < LANES; i++) ratio = lesser(ratios[i * LANES], ratio);
    lp->least_ratio[j / GROUP * LANES + j % LANES] = ratio;
}

static Stop first_to_give_way(const Simplex *lp, int objective) {
    Stop stop = {NONE, NONE, INFINITY};
    double best = INFINITY;
    for (int64_t at = 0; at < lp->size; at++) {
        double fall = -lp->multiplier_step[at], multiplier = lp->multiplier[objective][at];
        bool counts = fall > lp->noise && lp->tight[at] >= lp->equalities &&
                      (objective == FIRST || !lp->multiplier[FIRST][at]);
        // Of rows that tie, this prefers the largest pivot.
        if (counts && multiplier + TIED < best * fall)
            best = (multiplier + TIED) / fall, stop = (Stop){NONE, at, multiplier / fall};
    }
    return stop;
}

// Moves variables in the order of their ratios, and takes what each mends from `left`.
INLINE Stop walk(Simplex *lp, int objective, double *left) {
    Stop stop = first_to_give_way(lp, objective);
    find_ratios(lp, objective);
    for (int64_t j; (j = next_to_move(lp, stop.length)) != NONE;) {
        double step = lp->price_step[j];
        int way = step > 0 ? -1 : 1, place = lp->standing[j] + way;
        if (place < AT_LOWER || place > AT_UPPER) break;
        double mended = step * (lp->value[j] - lp->place[place][j]);
        if (mended > *left - FEASIBLE / 2) {
            lp->standing[j] = (int8_t)(way < 0 ? place : place - 1);
            return (Stop){j, NONE, greater(lp->ratio[j], 0)};
        }
        *left -= mended;
        move(lp, j, place);
        if (place != AT_START) set_ratio(lp, j, INFINITY);
        else if (objective == SECOND) set_ratio(lp, j, lp->ratio[j] + 2 * lp->cost[j] / fabs(step));
    }
    return stop;
}

static void pivot(Simplex *lp, Breach breach, Stop stop, int objective) {
    add_scaled(lp->width, lp->price[objective], stop.length, lp->price_step);
    for (int64_t at = 0; at < lp->size; at++)
        lp->multiplier[objective][at] += stop.length * lp->multiplier_step[at];
    if (stop.column != NONE) pin(lp, stop.column), lp->price[FIRST][stop.column] = 0;
    else lp->loose_weight[lp->tight[stop.tight_at]] = lp->row_weight[lp->tight[stop.tight_at]];
    if (breach.row != NONE) {
        int64_t at = stop.column != NONE ? lp->size : stop.tight_at;
        lp->multiplier[FIRST][at] = lp->multiplier[SECOND][at] = 0;
        lp->multiplier[objective][at] = breach.sign * stop.length;
        lp->loose_weight[breach.row] = 0;
        if (stop.column != NONE) grow_basis(lp, breach.row, stop.column);
        else replace_tight(lp, at, breach.row);
    } else if (stop.column == NONE) shrink_basis(lp, stop.tight_at, breach.basic_at);
    else if (stop.column != lp->basic[breach.basic_at])
        replace_basic(lp, breach.basic_at, stop.column);
}

// After t has fallen: pins the variables that it depends on, and prices the others anew.
static void find_ties(Simplex *lp) {
    for (int64_t j = 0; j < lp->columns; j++) {
        double price = lp->price[FIRST][j];
        bool agrees = lp->standing[j] == (price > 0 ? AT_LOWER : AT_UPPER);
        if (fabs(price) > TIED && agrees) {
            pin(lp, j);
            continue;
        }
        lp->price[FIRST][j] = 0;
        stand(lp, j, lp->standing[j]);
        lp->price[SECOND][j] = (AT_START - lp->standing[j]) * 1.1 * lp->cost[j];
    }
    for (int64_t at = 0; at < lp->size; at++) {
        pin(lp, lp->basic[at]);
        if (lp->tight[at] >= lp->equalities && lp->multiplier[FIRST][at] < TIED)
            lp->multiplier[FIRST][at] = 0;
        lp->multiplier[SECOND][at] = 0.01 * lp->cost[lp->basic[at]];
    }
}

static void begin(Simplex *lp) {
    int64_t t = lp->columns - 1;
    for (int64_t at = 0; at < lp->size; at++)
        memset(lp->inverse + at * lp->stride, 0, whole_lanes(lp->size) * sizeof(double));
    memset(lp->work, 0, lp->stride * sizeof(double));
    lp->size = lp->moved_count = 0, lp->swing = 0;
    memset(lp->standing, AT_START, lp->width);
    for (int64_t j = 0; j < lp->width; j += LANES) {
        AT(lp->value, j) = AT(lp->place[AT_START], j);
        AT(lp->price[FIRST], j) = AT(lp->price[SECOND], j) = all_lanes(0);
        AT(lp->least_price, j) = -AT(lp->cost, j), AT(lp->most_price, j) = AT(lp->cost, j);
    }
    lp->standing[t] = AT_UPPER, lp->price[FIRST][t] = -1;
    pin(lp, t);
    memcpy(lp->loose_weight, lp->row_weight, lp->height * sizeof(double));
}

static void find_excess(Simplex *lp, const double *values) {
    for (int64_t i = 0; i < lp->rows; i++)
        lp->excess[i] = dot(lp->width, lp->by_row + i * lp->width, values) - lp->most[i];
}

// Works out anew all that the steps have only updated.
static bool refresh(Simplex *lp) {
    if (!invert_afresh(lp)) return false;
    refine_multipliers(lp);
    find_prices(lp, lp->price[FIRST]);
    for (int64_t at = 0; at < lp->size; at++) lp->price[FIRST][lp->basic[at]] = 0;
    for (int64_t j = 0; j < lp->columns; j++)
        if (fabs(lp->price[FIRST][j]) > SMALLEST_PIVOT)
            move(lp, j, lp->price[FIRST][j] > 0 ? AT_LOWER : AT_UPPER);
    find_ties(lp);
    find_excess(lp, lp->value);
    lp->moved_count = 0;
    settle(lp), settle(lp);
    lp->swing = 0;
    return true;
}

bool solve_simplex(Simplex *lp) {
    begin(lp);
    for (int64_t step = 0; step < 200 + 20 * lp->stride; step++) {
        lp->effort += (lp->size + 16) * (lp->width + lp->height);
        lp->has_given_up = step > LONG_SOLVE && lp->value[lp->columns - 1] < lp->hopeless;
        Breach breach = worst_breach(lp);
        bool is_over = lp->has_given_up || (breach.row == NONE && breach.basic_at == NONE);
        if (lp->swing > (is_over ? HARMLESS_SWING : WILD_SWING) && (is_over || step % 16 == 0)) {
            if (!refresh(lp)) return false;
            continue;
        }
        if (is_over) return true;
        aim(lp, breach);
        double left = breach.size;
        Stop stop = walk(lp, SECOND, &left);
        int objective = stop.length < INFINITY ? SECOND : FIRST;
        if (objective == FIRST) stop = walk(lp, FIRST, &left);
        if (!(stop.length < INFINITY)) return false;
        bool grows = breach.row != NONE && stop.column != NONE;
        if (grows && lp->size + 1 >= lp->stride) return false;
        pivot(lp, breach, stop, objective);
        if (objective == FIRST) find_ties(lp);
        settle(lp);
    }
    return false;
}

// Solves one program, as simplex.h states it. `places` holds the lower bounds, the starts and the
// upper bounds. Returns 1 if it has put the solution in `values` and `multipliers`.
KERNEL int64_t maximise_last(int64_t rows, int64_t columns, int64_t equalities,
                             const double matrix[rows * columns], const double most[rows],
                             const double places[3 * columns], const double cost[columns],
                             double values[columns], double multipliers[rows]) {
    Simplex simplex, *lp = &simplex;
    if (!open_simplex(lp, rows, columns, equalities)) return NO_MEMORY;
    fill_simplex(lp, matrix, columns, columns, NULL);
    for (int place = AT_LOWER; place < PLACES; place++)
        memcpy(lp->place[place], places + place * columns, columns * sizeof(double));
    lp->place[AT_START][columns - 1] = lp->place[AT_UPPER][columns - 1];
    memcpy(lp->most, most, rows * sizeof(double));
    find_excess(lp, lp->place[AT_START]);
    memcpy(lp->cost, cost, columns * sizeof(double));
    weigh_simplex(lp);
    bool is_solved = solve_simplex(lp);
    memcpy(values, lp->value, columns * sizeof(double));
    put_multipliers(lp, multipliers);
    free(lp->block);
    return is_solved;
}
