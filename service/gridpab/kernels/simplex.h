// A dual simplex for dense programs in which few of the rows are tight at once.
//
//     maximise t, and then minimise sum(cost * |x - start|)
//     matrix @ (x, t) == most in the first rows, and <= most in the others
//     lower <= (x, t) <= upper
//
// Its answers are proposals. Callers check the point and the multipliers for themselves.
#pragma once

#include "dense.h"

// A variable stands at one of three places, or is basic between two of them.
enum { AT_LOWER, AT_START, AT_UPPER, PLACES };
// The objective that maximises t, and the one that breaks its ties.
enum { FIRST, SECOND, OBJECTIVES };

typedef struct {
    // The last of the columns is t. `width` and `height` are the columns and rows in whole lanes.
    int64_t columns, rows, equalities, width, height;

    // The caller fills these. `place` holds the lower bounds, the starts and the upper bounds.
    double *by_row, *by_column, *most, *place[PLACES], *cost;
    // A breach times its weight says which to mend first.
    double *row_weight, *column_weight;

    // A long solve may end once t is proven to be below this. Only its multipliers then count.
    double hopeless;
    bool has_given_up;

    // The solution: x, each row's excess, and the tight rows with their multipliers.
    double *value, *excess, *multiplier[OBJECTIVES];
    int64_t size, *tight, *basic;
    // Roughly how many multiplications all solves have taken.
    int64_t effort;

    // The inverse of the tight rows at the basic columns, as basic x tight.
    double *inverse;
    int64_t stride, *counting;
    // A basic variable lies between `standing` and the next place up.
    int8_t *standing;
    // 0 for a tight row, which is never mended; else its weight.
    double *loose_weight;
    // A variable stays where it stands while its second price is between these.
    double *price[OBJECTIVES], *least_price, *most_price;
    // How a step of the multipliers changes them, and the prices.
    double *multiplier_step, *price_step;
    // A change below this may be rounding alone, and is no pivot.
    double noise;
    // The largest move of a basic variable since the excess was exact.
    double swing;
    double *ratio, *least_ratio, *work, *more_work, *moves;
    int64_t *moved, moved_count;
    void *block;
} Simplex;

bool open_simplex(Simplex *lp, int64_t rows, int64_t columns, int64_t equalities);
// Takes the first `count` columns from these columns of a matrix, or from its first for NULL.
void fill_simplex(Simplex *lp, const double *matrix, int64_t stride, int64_t count,
                  const int64_t *chosen);
// Weighs the rows and columns, once the matrix and the bounds are filled in.
void weigh_simplex(Simplex *lp);
// `excess` must be that of the starts, and t must start at its upper bound.
// False where there is no solution, or rounding has hidden it.
bool solve_simplex(Simplex *lp);
// Makes the first multipliers exact for the final basis.
void refine_multipliers(Simplex *lp);
// Refines them, and writes one for each row.
void put_multipliers(Simplex *lp, double *by_row);
// The first prices that follow from those multipliers.
void find_prices(const Simplex *lp, double *prices);

INLINE void set_entry(Simplex *lp, int64_t row, int64_t column, double entry) {
    lp->by_row[row * lp->width + column] = lp->by_column[column * lp->height + row] = entry;
}

// basis.c
void row_times_inverse(const Simplex *lp, const double *row, double *product);
// False if the basis is singular.
bool invert_afresh(Simplex *lp);
void grow_basis(Simplex *lp, int64_t row, int64_t column);
void replace_tight(Simplex *lp, int64_t at, int64_t row);
void replace_basic(Simplex *lp, int64_t at, int64_t column);
void shrink_basis(Simplex *lp, int64_t tight_at, int64_t basic_at);
