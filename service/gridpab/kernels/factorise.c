// Factorises a sparse symmetric matrix as L D L', always eliminating a node of the least degree.
#include "kernels.h"

enum { NEEDS_PIVOTING = -1, NEEDS_ROOM = -2 };
// A node whose pivot is too small waits until a neighbour's elimination changes it. Many that wait
// at once would fill the factors in.
#define MOST_WAITING 64

// A node's links are `length` entries of the pool from `start`. Some may lead to nodes that are
// gone, and `degree` counts the others. Nodes of one degree form a ring with a head of their own,
// and a node that waits is a ring by itself.
typedef struct {
    int32_t start, length, room, degree, before, after;
} Node;

typedef struct {
    int64_t size, used, room;
    Node *nodes;
    int32_t *neighbour;
    double *value, *diagonal;
    // The pivot's column, spread out by node, and who has seen each node last.
    double *column;
    int64_t *seen, visit;
    bool *is_left;
} Graph;

INLINE void leave_ring(Node *nodes, int32_t node) {
    nodes[nodes[node].before].after = nodes[node].after;
    nodes[nodes[node].after].before = nodes[node].before;
}

INLINE void join_ring(Graph *g, int32_t node) {
    int32_t head = g->size + g->nodes[node].degree, last = g->nodes[head].before;
    g->nodes[node].before = last, g->nodes[node].after = head;
    g->nodes[last].after = g->nodes[head].before = node;
}

INLINE bool is_link(int64_t size, int64_t row, int64_t column) {
    return row >= 0 && column >= 0 && row < size && column < size && row != column;
}

static void link_nodes(Graph *g, int64_t entries, const int64_t *rows, const int64_t *columns,
                       const double *values) {
    Node *nodes = g->nodes;
    for (int64_t at = 0; at < entries; at++)
        if (is_link(g->size, rows[at], columns[at]))
            nodes[rows[at]].room++, nodes[columns[at]].room++;
    for (int64_t node = 0; node < g->size; node++) {
        nodes[node].start = g->used;
        g->used += nodes[node].room += 2;
        nodes[g->size + node].before = nodes[g->size + node].after = g->size + node;
    }
    for (int64_t at = 0; at < entries; at++) {
        if (!is_link(g->size, rows[at], columns[at])) continue;
        int32_t ours = nodes[rows[at]].start + nodes[rows[at]].length++;
        int32_t theirs = nodes[columns[at]].start + nodes[columns[at]].length++;
        g->neighbour[ours] = columns[at], g->neighbour[theirs] = rows[at];
        g->value[ours] = g->value[theirs] = values[at];
    }
    // Parallel links become one. Here `seen` holds where each neighbour's was put, plus 1.
    for (int32_t node = 0; node < g->size; node++) {
        int32_t start = nodes[node].start, end = start;
        for (int32_t at = start; at < start + nodes[node].length; at++) {
            int32_t other = g->neighbour[at];
            if (g->seen[other] > start) {
                g->value[g->seen[other] - 1] += g->value[at];
            } else {
                g->neighbour[end] = other, g->value[end] = g->value[at];
                g->seen[other] = ++end;
            }
        }
        nodes[node].length = nodes[node].degree = end - start;
        g->is_left[node] = true;
        join_ring(g, node);
    }
    g->visit = g->used;
}

// Takes `share` times the pivot's column from a node's links, adding those that it lacks.
INLINE bool update(Graph *g, int32_t node, double share, int32_t count, const int32_t *others) {
    Node *n = &g->nodes[node];
    int32_t from = n->start, until = from + n->length, *neighbour = g->neighbour;
    if (n->degree + count > n->room) {
        n->start = g->used, n->room = 2 * (n->degree + count);
        if ((g->used += n->room) > g->room) return false;
    }
    int64_t end = n->start, visit = ++g->visit, *seen = g->seen;
    double *value = g->value;
    const double *column = g->column;
    const bool *is_left = g->is_left;
    // Each entry is written and then kept or not, as a jump would be hard to predict.
    for (int32_t at = from; at < until; at++) {
        int32_t other = neighbour[at];
        value[end] = value[at] - share * column[other];
        neighbour[end] = other, seen[other] = visit;
        end += is_left[other];
    }
    seen[node] = visit;
    for (int32_t at = 0; at < count; at++) {
        neighbour[end] = others[at], value[end] = -share * column[others[at]];
        end += seen[others[at]] != visit;
    }
    n->length = n->degree = end - n->start;
    return true;
}

// Returns the number of entries. Each pivot's column of L is left in place of its links.
static int64_t eliminate_all(Graph *g, const double *units, double least_share, int32_t *order) {
    Node *nodes = g->nodes;
    int64_t entries = 0, degree = 0, waiting = 0;
    for (int64_t turn = 0; turn < g->size;) {
        if (waiting > MOST_WAITING || turn + waiting == g->size) return NEEDS_PIVOTING;
        while (nodes[g->size + degree].after >= g->size) degree++;
        int32_t pivot = nodes[g->size + degree].after, count = 0;
        leave_ring(nodes, pivot);
        int32_t *others = g->neighbour + nodes[pivot].start;
        double *values = g->value + nodes[pivot].start, largest = 0;
        for (int32_t at = 0; at < nodes[pivot].length; at++) {
            others[count] = others[at], values[count] = values[at];
            count += g->is_left[others[at]];
        }
        nodes[pivot].length = count;
        for (int32_t at = 0; at < count; at++)
            largest = greater(largest, fabs(values[at]) * units[others[at]]);
        if (!(fabs(g->diagonal[pivot]) * units[pivot] > least_share * largest)) {
            nodes[pivot].before = nodes[pivot].after = pivot, waiting++;
            continue;
        }
        order[turn++] = pivot, g->is_left[pivot] = false, entries += count;
        for (int32_t at = 0; at < count; at++) g->column[others[at]] = values[at];
        for (int32_t at = 0; at < count; at++) {
            int32_t node = others[at];
            values[at] /= g->diagonal[pivot];
            g->diagonal[node] -= values[at] * g->column[node];
            waiting -= nodes[node].after == node;
            leave_ring(nodes, node);
            nodes[node].degree--;
            if (count > 1 && !update(g, node, values[at], count, others)) return NEEDS_ROOM;
            join_ring(g, node);
        }
        for (int32_t at = 0; at < count; at++) g->column[others[at]] = 0;
        degree -= degree > 0;
    }
    return entries;
}

// Gives the columns of L in the order of their pivots, each with its nodes in that order too.
static void write_out(Graph *g, const int32_t *order, int64_t *place, double *pivots,
                      int32_t *starts, int32_t *nodes, double *lower) {
    starts[0] = 0;
    for (int64_t turn = 0; turn < g->size; turn++) {
        place[order[turn]] = turn, pivots[turn] = g->diagonal[order[turn]];
        starts[turn + 1] = starts[turn] + g->nodes[order[turn]].length;
    }
    for (int64_t turn = 0; turn < g->size; turn++) {
        Node *n = &g->nodes[order[turn]];
        for (int32_t at = n->start; at < n->start + n->length; at++) {
            int32_t to = starts[turn], row = place[g->neighbour[at]], hole = to + at - n->start;
            for (; hole > to && nodes[hole - 1] > row; hole--)
                nodes[hole] = nodes[hole - 1], lower[hole] = lower[hole - 1];
            nodes[hole] = row, lower[hole] = g->value[at];
        }
    }
}

// The matrix and the `units` are as in grid/triangles.py. Returns how many L has below its
// diagonal, NEEDS_PIVOTING if it finds no pivots above `least_share` of their columns, or
// NEEDS_ROOM.
KERNEL int64_t factorise(int64_t size, const double diagonal[size], const double units[size],
                         int64_t entries, const int64_t rows[entries],
                         const int64_t columns[entries], const double values[entries],
                         double least_share, int64_t room, int64_t place[size], double pivots[size],
                         int32_t starts[size + 1], int32_t nodes[room], double lower[room]) {
    if (room > INT32_MAX / 4) return NO_MEMORY;
    if (room < 2 * (entries + size)) return NEEDS_ROOM;
    Graph g = {
        .size = size, .room = room, .value = malloc(room * (sizeof(double) + sizeof(int32_t)))};
    Arena arena = {0};
    void *block = NULL;
    int32_t *order;
    for (int pass = 0; pass < 2; pass++) {
        if (pass) block = open_arena(&arena);
        g.nodes = carve(&arena, 2 * size, sizeof(Node));
        g.diagonal = carve(&arena, size, sizeof(double));
        g.column = carve(&arena, size, sizeof(double));
        g.seen = carve(&arena, size, sizeof(int64_t));
        g.is_left = carve(&arena, size, sizeof(bool));
        order = carve(&arena, size, sizeof(int32_t));
    }
    int64_t result = NO_MEMORY;
    if (block && g.value) {
        g.neighbour = (int32_t *)(g.value + room);
        memcpy(g.diagonal, diagonal, size * sizeof(double));
        link_nodes(&g, entries, rows, columns, values);
        result = eliminate_all(&g, units, least_share, order);
        if (result >= 0) write_out(&g, order, place, pivots, starts, nodes, lower);
    }
    free(block), free(g.value);
    return result;
}
