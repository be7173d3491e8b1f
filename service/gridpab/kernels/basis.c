// Keeps the inverse of the simplex's basis as tight rows and basic columns come and go.
// Beyond the size of the basis, the inverse holds zeros.
#include "simplex.h"

INLINE double *row_of(const Simplex *lp, int64_t at) { return lp->inverse + at * lp->stride; }

void row_times_inverse(const Simplex *lp, const double *row, double *product) {
    int64_t length = whole_lanes(lp->size + 1);
    for (int64_t at = 0; at < lp->size; at++) lp->work[at] = row[lp->basic[at]];
    memset(product, 0, length * sizeof(double));
    add_rows(length, product, lp->size, lp->work, lp->inverse, lp->stride, lp->counting);
}

// By Gauss-Jordan elimination in place. Taking the largest pivot of each row reorders the basis.
bool invert_afresh(Simplex *lp) {
    int64_t size = lp->size, length = whole_lanes(size);
    for (int64_t i = 0; i < size; i++)
        for (int64_t j = 0; j < size; j++)
            row_of(lp, i)[j] = lp->by_row[lp->tight[i] * lp->width + lp->basic[j]];
    for (int64_t at = 0; at < size; at++) {
        double *own = row_of(lp, at);
        int64_t best = at, column = lp->basic[at];
        for (int64_t j = at; j < size; j++) best = fabs(own[j]) > fabs(own[best]) ? j : best;
        lp->basic[at] = lp->basic[best], lp->basic[best] = column;
        for (int64_t i = 0; i < size; i++) {
            double *row = row_of(lp, i), entry = row[at];
            row[at] = row[best], row[best] = entry;
        }
        if (!(fabs(own[at]) > 1e-13)) return false;
        double scale = 1 / own[at];
        own[at] = 1;
        for (int64_t j = 0; j < length; j += LANES) AT(own, j) *= scale;
        for (int64_t i = 0; i < size; i++) {
            double *row = row_of(lp, i), entry = row[at];
            if (i != at && entry) row[at] = 0, add_scaled(length, row, -entry, own);
        }
    }
    lp->effort += size * size * size;
    return true;
}

static const double *tight_entries(Simplex *lp, int64_t column) {
    const double *entries = lp->by_column + column * lp->height;
    for (int64_t at = 0; at < lp->size; at++) lp->work[at] = entries[lp->tight[at]];
    return lp->work;
}

// This and `replace_tight` take the row times the inverse from `more_work`.
void grow_basis(Simplex *lp, int64_t row, int64_t column) {
    int64_t size = lp->size, length = whole_lanes(size + 1);
    const double *entries = tight_entries(lp, column), *product = lp->more_work;
    double pivot = lp->by_row[row * lp->width + column] - dot(length, product, entries);
    double *last = row_of(lp, size);
    for (int64_t i = 0; i < length; i += LANES) AT(last, i) = AT(product, i) * (-1 / pivot);
    last[size] = 1 / pivot;
    for (int64_t at = 0; at < size; at++)
        add_scaled(length, row_of(lp, at), -dot(length, row_of(lp, at), entries), last);
    lp->tight[size] = row, lp->basic[size] = column, lp->size++;
}

void replace_tight(Simplex *lp, int64_t at, int64_t row) {
    double *product = lp->more_work, scale = -1 / product[at];
    product[at] -= 1;
    for (int64_t i = 0; i < lp->size; i++)
        add_scaled(whole_lanes(lp->size), row_of(lp, i), row_of(lp, i)[at] * scale, product);
    lp->tight[at] = row;
}

void replace_basic(Simplex *lp, int64_t at, int64_t column) {
    int64_t length = whole_lanes(lp->size);
    const double *entries = tight_entries(lp, column);
    double *own = row_of(lp, at), scale = 1 / dot(length, own, entries);
    for (int64_t i = 0; i < length; i += LANES) AT(own, i) *= scale;
    for (int64_t i = 0; i < lp->size; i++)
        if (i != at) add_scaled(length, row_of(lp, i), -dot(length, row_of(lp, i), entries), own);
    lp->basic[at] = column;
}

// The last tight row and basic column fill the gaps.
void shrink_basis(Simplex *lp, int64_t tight_at, int64_t basic_at) {
    int64_t length = whole_lanes(lp->size), last = --lp->size;
    double *own = row_of(lp, basic_at), scale = -1 / own[tight_at];
    for (int64_t i = 0; i <= last; i++) {
        if (i == basic_at) continue;
        double *row = row_of(lp, i);
        add_scaled(length, row, row[tight_at] * scale, own);
        row[tight_at] = row[last], row[last] = 0;
    }
    memmove(own, row_of(lp, last), length * sizeof(double));
    memset(row_of(lp, last), 0, length * sizeof(double));
    lp->tight[tight_at] = lp->tight[last], lp->basic[basic_at] = lp->basic[last];
    for (int objective = FIRST; objective < OBJECTIVES; objective++)
        lp->multiplier[objective][tight_at] = lp->multiplier[objective][last];
}

void find_prices(const Simplex *lp, double *prices) {
    memset(prices, 0, lp->width * sizeof(double));
    prices[lp->columns - 1] = -1;
    add_rows(lp->width, prices, lp->size, lp->multiplier[FIRST], lp->by_row, lp->width, lp->tight);
}

// The prices of the basic columns must be 0; one step of Newton's method takes out the drift.
void refine_multipliers(Simplex *lp) {
    find_prices(lp, lp->price_step);
    row_times_inverse(lp, lp->price_step, lp->more_work);
    for (int64_t at = 0; at < lp->size; at++) lp->multiplier[FIRST][at] -= lp->more_work[at];
}

void put_multipliers(Simplex *lp, double *by_row) {
    refine_multipliers(lp);
    memset(by_row, 0, lp->rows * sizeof(double));
    for (int64_t at = 0; at < lp->size; at++) by_row[lp->tight[at]] = lp->multiplier[FIRST][at];
}
