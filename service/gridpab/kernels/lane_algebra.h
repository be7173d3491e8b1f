// Dense algebra on matrices whose entries are Lanes, which is eight matrices at once.
#pragma once

#include "kernels.h"

// Products are formed for TILE x TILE pairs of rows, so matrices have whole tiles of rows.
#define TILE 4
// Each diagonal entry grows by this share, so that rounding leaves no pivot at 0 or below. A
// variable whose entry is 0 stays at 0.
#define FIRMER 1e-14

INLINE int64_t whole_tiles(int64_t count) { return (count + TILE - 1) / TILE * TILE; }

INLINE Lanes lanes_root(Lanes a) {
    for (int lane = 0; lane < LANES; lane++) a[lane] = sqrt(a[lane]);
    return a;
}

// The products of a tile of rows with another, over their first `length` entries.
INLINE void tile_products(const Lanes *left, const Lanes *right, int64_t stride, int64_t length,
                          Lanes out[TILE][TILE]) {
    Lanes sums[TILE][TILE] = {0};
    for (int64_t at = 0; at < length; at++)
        for (int i = 0; i < TILE; i++)
            for (int j = 0; j < TILE; j++)
                sums[i][j] += left[i * stride + at] * right[j * stride + at];
    memcpy(out, sums, sizeof sums);
}

// The lower triangle of `matrix` times its transpose, lane by lane.
static void gram_by_lane(int64_t rows, int64_t length, const Lanes *matrix, Lanes *out) {
    Lanes tile[TILE][TILE];
    for (int64_t row = 0; row < rows; row += TILE)
        for (int64_t column = 0; column <= row; column += TILE) {
            tile_products(matrix + row * length, matrix + column * length, length, length, tile);
            for (int i = 0; i < TILE; i++)
                for (int j = 0; j < TILE; j++) out[(row + i) * rows + column + j] = tile[i][j];
        }
}

// The same summed over the lanes, and added to `out`.
static void add_gram(int64_t rows, int64_t length, const Lanes *matrix, double *out,
                     int64_t stride) {
    Lanes tile[TILE][TILE];
    for (int64_t row = 0; row < rows; row += TILE)
        for (int64_t column = 0; column <= row; column += TILE) {
            tile_products(matrix + row * length, matrix + column * length, length, length, tile);
            for (int i = 0; i < TILE; i++)
                for (int j = 0; j < TILE; j++)
                    out[(row + i) * stride + column + j] += sum_of(tile[i][j]);
        }
}

// Turns the first `size` rows into their Cholesky factor L, with its diagonal inverted, and each
// further row r into the solution x of L x = r.
static void factor_lanes(int64_t rows, int64_t size, Lanes *matrix) {
    Lanes tile[TILE][TILE];
    for (int64_t row = 0; row < rows; row += TILE)
        for (int64_t column = 0; column <= row && column < size; column += TILE) {
            Lanes *ours = matrix + row * size, *theirs = matrix + column * size;
            tile_products(ours, theirs, size, column, tile);
            for (int j = 0; j < TILE; j++)
                for (int i = row == column ? j : 0; i < TILE; i++) {
                    Lanes *entry = ours + i * size + column, *pivots = theirs + j * size + column;
                    Lanes rest = entry[j] - tile[i][j];
                    for (int k = 0; k < j; k++) rest -= entry[k] * pivots[k];
                    if (entry != pivots) entry[j] = rest * pivots[j];
                    else
                        entry[j] = lanes_where(entry[j] > 0,
                                               1 / lanes_root(lanes_abs(rest) + FIRMER * entry[j]),
                                               (Lanes){0});
                }
        }
}

static void solve_lanes(int64_t size, const Lanes *factor, Lanes *x) {
    for (int64_t i = 0; i < size; i++) {
        Lanes rest = x[i];
        for (int64_t j = 0; j < i; j++) rest -= factor[i * size + j] * x[j];
        x[i] = rest * factor[i * size + i];
    }
    for (int64_t i = size - 1; i >= 0; i--) {
        Lanes found = x[i] *= factor[i * size + i];
        for (int64_t j = 0; j < i; j++) x[j] -= factor[i * size + j] * found;
    }
}

// out = matrix @ in, for a matrix of plain numbers with these strides. `out` has whole LANES rows.
static void mix_lanes(int64_t rows, int64_t columns, const double *matrix, int64_t down,
                      int64_t across, const Lanes *in, Lanes *out) {
    for (int64_t row = 0; row < rows; row += LANES) {
        Lanes sums[LANES] = {0};
        for (int64_t column = 0; column < columns; column++)
            for (int i = 0; i < LANES; i++) {
                int64_t at = row + i < rows ? row + i : row;
                sums[i] += matrix[at * down + column * across] * in[column];
            }
        memcpy(out + row, sums, sizeof sums);
    }
}

// The rest is for one matrix of plain numbers.

INLINE double dot_of(int64_t length, const double *left, const double *right) {
    Lanes sums = {0};
    int64_t at = 0;
    for (; at + LANES <= length; at += LANES)
        sums += *(const Lanes *)(left + at) * *(const Lanes *)(right + at);
    double sum = sum_of(sums);
    for (; at < length; at++) sum += left[at] * right[at];
    return sum;
}

// As `factor_lanes`. The rows have whole lanes, and there are whole tiles of them.
static void factor_plain(int64_t size, int64_t stride, double *matrix) {
    Lanes tile[TILE][TILE];
    for (int64_t row = 0; row < size; row += TILE)
        for (int64_t column = 0; column <= row; column += TILE) {
            double *ours = matrix + row * stride, *theirs = matrix + column * stride;
            int64_t done = column / LANES * LANES;
            tile_products((Lanes *)ours, (Lanes *)theirs, stride / LANES, done / LANES, tile);
            for (int j = 0; j < TILE; j++)
                for (int i = row == column ? j : 0; i < TILE; i++) {
                    double *entry = ours + i * stride, *pivots = theirs + j * stride;
                    int64_t at = column + j;
                    double rest = entry[at] - sum_of(tile[i][j]);
                    for (int64_t k = done; k < at; k++) rest -= entry[k] * pivots[k];
                    if (entry != pivots) entry[at] = rest * pivots[at];
                    else entry[at] = entry[at] > 0 ? 1 / sqrt(fabs(rest) + FIRMER * entry[at]) : 0;
                }
        }
}

static void solve_plain(int64_t size, int64_t stride, const double *factor, double *x) {
    for (int64_t i = 0; i < size; i++)
        x[i] = (x[i] - dot_of(i, factor + i * stride, x)) * factor[i * stride + i];
    for (int64_t i = size - 1; i >= 0; i--) {
        double found = x[i] *= factor[i * stride + i];
        for (int64_t j = 0; j < i; j++) x[j] -= factor[i * stride + j] * found;
    }
}
