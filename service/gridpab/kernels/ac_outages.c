// The power flows after many losses of one branch, all from the base point's factors.
//
// A step uses the base point's Jacobian, corrected for the lost branch by Woodbury's identity.
// Only the steps are approximate: a solution counts once the exact AC equations hold.
#include "ac_branches.h"

#define MOST_STEPS 12

// For each of the lost branch's four equations, which are those of P and Q at each end: how the
// branch's power there follows its four variables, and the `loop` that Woodbury's identity solves.
// An end that is cut off or fixed is not live, and keeps the branch, which keeps it solvable.
typedef struct {
    int64_t branch;
    bool is_live[COMPONENTS];
    double removed[COMPONENTS][COMPONENTS], loop[COMPONENTS][COMPONENTS];
} Outage;

// A bus has two equations and two variables, at its own number and at that plus `buses`.
typedef struct {
    Circuit circuit;
    Slopes slopes;
    Branches branches;
    int64_t buses, islands;
    const int64_t *row_node, *column_node, *starts, *columns, *island, *slack;
    const double *admittance, *worth;
    // The outages at hand. `responses` are the unknowns for a source in each of their equations.
    Outage outages[LANES];
    Phasor *voltage, *power, *excess;
    Lanes *shares, *x, *responses, *handed, *per_worth;
    LaneMask *is_dead;
} Batch;

INLINE int64_t bus_of(const Batch *b, int64_t branch, int component) {
    return b->branches.ends[component / 2 * b->branches.count + branch];
}

INLINE int64_t row_node_of(const Batch *b, int64_t branch, int component) {
    return b->row_node[bus_of(b, branch, component) + component % 2 * b->buses];
}

// What the lost branch would take at each equation for these unknowns.
static void removed_by(const Batch *b, int lane, const Lanes *x, double removed[COMPONENTS]) {
    const Outage *o = &b->outages[lane];
    const int32_t *nodes = b->slopes.nodes + COMPONENTS * o->branch;
    for (int i = 0; i < COMPONENTS; i++) {
        removed[i] = 0;
        for (int j = 0; j < COMPONENTS; j++) removed[i] += o->removed[i][j] * x[nodes[j]][lane];
    }
}

static void prepare_outages(Batch *b) {
    int64_t nodes = b->circuit.nodes;
    memset(b->responses, 0, COMPONENTS * nodes * sizeof(Lanes));
    for (int lane = 0; lane < LANES; lane++) {
        Outage *o = &b->outages[lane];
        const double *by = b->slopes.partials + COMPONENTS * COMPONENTS * o->branch;
        for (int i = 0; i < COMPONENTS; i++) {
            int64_t node = row_node_of(b, o->branch, i);
            o->is_live[i] = node < nodes - 1 && !b->is_dead[bus_of(b, o->branch, i)][lane];
            b->responses[i * nodes + node][lane] = 1;
            // The slopes count outwards at the to end.
            for (int j = 0; j < COMPONENTS; j++)
                o->removed[i][j] = o->is_live[i] * (i < 2 ? 1 : -1) * by[COMPONENTS * i + j];
        }
    }
    for (int j = 0; j < COMPONENTS; j++) {
        solve(&b->circuit, b->responses + j * nodes);
        for (int lane = 0; lane < LANES; lane++) {
            double removed[COMPONENTS];
            removed_by(b, lane, b->responses + j * nodes, removed);
            for (int i = 0; i < COMPONENTS; i++)
                b->outages[lane].loop[i][j] = (i == j) - removed[i];
        }
    }
}

// By Gauss and Jordan. A singular loop gives numbers that are not finite.
static void solve_loop(const Outage *o, double values[COMPONENTS]) {
    double m[COMPONENTS][COMPONENTS + 1];
    int row_of[COMPONENTS], used = 0;
    for (int i = 0; i < COMPONENTS; i++)
        memcpy(m[i], o->loop[i], sizeof o->loop[i]), m[i][COMPONENTS] = values[i];
    for (int j = 0; j < COMPONENTS; j++) {
        int pivot = -1;
        for (int i = 0; i < COMPONENTS; i++)
            if (!(used >> i & 1) && (pivot < 0 || fabs(m[i][j]) > fabs(m[pivot][j]))) pivot = i;
        row_of[j] = pivot, used |= 1 << pivot;
        for (int i = 0; i < COMPONENTS; i++) {
            double times = i == pivot ? 0 : m[i][j] / m[pivot][j];
            for (int k = j; k <= COMPONENTS; k++) m[i][k] -= times * m[pivot][k];
        }
    }
    for (int j = 0; j < COMPONENTS; j++) values[j] = m[row_of[j]][COMPONENTS] / m[row_of[j]][j];
}

// Moves the voltages by the step `x`, with its correction for the lost branch. In a first step, the
// branch's power is released at its ends.
static void take_step(Batch *b, LaneMask is_going, bool is_first) {
    Lanes weights[COMPONENTS];
    for (int lane = 0; lane < LANES; lane++) {
        const Outage *o = &b->outages[lane];
        double values[COMPONENTS];
        removed_by(b, lane, b->x, values);
        for (int i = 0; is_first && i < COMPONENTS; i++) {
            Phasor released = entering(&b->branches, o->branch, i / 2, b->voltage);
            values[i] += o->is_live[i] * (i % 2 ? released.im : released.re)[lane];
        }
        solve_loop(o, values);
        for (int j = 0; j < COMPONENTS; j++) weights[j][lane] = values[j];
    }
    int64_t nodes = b->circuit.nodes;
    for (int64_t node = 0; node < nodes - 1; node++) {
        Lanes step = b->x[node];
        for (int j = 0; j < COMPONENTS; j++) step += weights[j] * b->responses[j * nodes + node];
        b->x[node] = (Lanes)((LaneMask)step & is_going);
    }
    for (int64_t bus = 0; bus < b->buses; bus++) {
        // Whatever the error of this tangent of half the angle, the turn keeps the magnitude.
        Lanes half = 0.5 * b->x[b->column_node[bus]], square = half * half;
        Lanes t = half * (1 + square * (1.0 / 3 + square * (2.0 / 15)));
        Lanes scale = (1 + b->x[b->column_node[b->buses + bus]]) / (1 + t * t);
        Phasor turn_back = {scale * (1 - t * t), scale * -2 * t};
        b->voltage[bus] = power_of(b->voltage[bus], turn_back);
    }
}

// NaN stays.
INLINE Lanes with_size_of(Lanes value, Lanes size) {
    LaneMask bits = (LaneMask)lanes_abs(value);
    return lanes_where(bits > (LaneMask)size, (Lanes)bits, size);
}

// Hands what each slack would have to add to the buses that share it, and returns the most of that.
static Lanes share_out(Batch *b) {
    Lanes size = {0};
    memset(b->handed, 0, b->islands * sizeof(Lanes));
    for (int64_t bus = 0; bus < b->buses; bus++)
        b->handed[b->island[bus]] +=
            b->worth[bus] * b->excess[bus].re + b->worth[b->buses + bus] * b->excess[bus].im;
    for (int64_t at = 0; at < b->islands; at++)
        b->handed[at] *= b->per_worth[at], size = with_size_of(b->handed[at], size);
    for (int64_t bus = 0; bus < b->buses; bus++) {
        Lanes added = b->shares[bus] * b->handed[b->island[bus]];
        b->power[bus].re += added, b->excess[bus].re -= added;
    }
    return size;
}

// Returns each lane's largest mismatch, and sets `x` to the sources that would mend them.
static Lanes find_mismatches(Batch *b, bool is_shared) {
    for (int64_t bus = 0; bus < b->buses; bus++) {
        Phasor current = {{0}, {0}};
        for (int64_t at = b->starts[bus]; at < b->starts[bus + 1]; at++)
            current = plus_times(current, b->admittance + 2 * at, b->voltage[b->columns[at]]);
        Phasor taken = power_of(b->voltage[bus], current);
        b->excess[bus].re = (Lanes)((LaneMask)(taken.re - b->power[bus].re) & ~b->is_dead[bus]);
        b->excess[bus].im = (Lanes)((LaneMask)(taken.im - b->power[bus].im) & ~b->is_dead[bus]);
    }
    for (int lane = 0; lane < LANES; lane++)
        for (int end = 0; end < 2; end++) {
            int64_t branch = b->outages[lane].branch, bus = bus_of(b, branch, 2 * end);
            if (b->is_dead[bus][lane]) continue;
            Phasor lost = entering(&b->branches, branch, end, b->voltage);
            b->excess[bus].re[lane] -= lost.re[lane], b->excess[bus].im[lane] -= lost.im[lane];
        }
    Lanes size = is_shared ? share_out(b) : (Lanes){0};
    for (int64_t bus = 0; bus < b->buses; bus++) {
        b->x[b->row_node[bus]] = -b->excess[bus].re;
        b->x[b->row_node[b->buses + bus]] = -b->excess[bus].im;
    }
    for (int64_t node = 0; node < b->circuit.nodes - 1; node++)
        size = with_size_of(b->x[node], size);
    return size;
}

// Says whether any slack has others to share with.
static bool weigh_shares(Batch *b) {
    bool is_shared = false;
    memset(b->per_worth, 0, b->islands * sizeof(Lanes));
    for (int64_t bus = 0; bus < b->buses; bus++)
        b->per_worth[b->island[bus]] += b->worth[bus] * b->shares[bus];
    for (int64_t at = 0; at < b->islands; at++) {
        LaneMask shares = b->shares[b->slack[at]] < 1;
        b->per_worth[at] = (Lanes)((LaneMask)(1 / b->per_worth[at]) & shares);
        is_shared |= any_of(shares);
    }
    return is_shared;
}

// Returns the lanes that are solved.
static LaneMask settle(Batch *b, bool is_at_base, double allowed_pu) {
    bool is_shared = weigh_shares(b);
    LaneMask is_going = ~(LaneMask){0}, is_done = {0};
    prepare_outages(b);
    memset(b->x, 0, b->circuit.nodes * sizeof(Lanes));
    if (is_at_base) take_step(b, is_going, true);
    for (int step = 0; step < MOST_STEPS; step++) {
        Lanes size = find_mismatches(b, is_shared);
        is_done |= is_going & (size <= allowed_pu), is_going &= size > allowed_pu;
        if (!any_of(is_going)) break;
        solve(&b->circuit, b->x);
        take_step(b, is_going, false);
    }
    return is_done;
}

static void carve_memory(Arena *arena, Batch *b) {
    b->voltage = carve(arena, b->buses, sizeof(Phasor));
    b->power = carve(arena, b->buses, sizeof(Phasor));
    b->excess = carve(arena, b->buses, sizeof(Phasor));
    b->shares = carve(arena, b->buses, sizeof(Lanes));
    b->is_dead = carve(arena, b->buses, sizeof(LaneMask));
    b->x = carve(arena, b->circuit.nodes, sizeof(Lanes));
    b->responses = carve(arena, COMPONENTS * b->circuit.nodes, sizeof(Lanes));
    b->handed = carve(arena, b->islands, sizeof(Lanes));
    b->per_worth = carve(arena, b->islands, sizeof(Lanes));
}

// Each of the `count` outages has a lost branch, one of the schedules, and a row of voltages to
// start from, which is replaced if the outage is `settled`. The bus admittances are by row.
KERNEL int64_t settle_outages(
    int64_t layout_size, const int32_t layout[layout_size], int64_t value_count,
    const double values[value_count], int64_t width, const int32_t end_nodes[4 * width],
    const double partials[16 * width], const int64_t ends[2 * width],
    const double of_ends[8 * width], int64_t buses, const int64_t row_node[2 * buses],
    const int64_t column_node[2 * buses], const int64_t starts[buses + 1], int64_t entries,
    const int64_t columns[entries], const double admittance[2 * entries],
    const double worth[2 * buses], const int64_t island[buses], int64_t islands,
    const int64_t slack[islands], int64_t schedules, const double power_pu[2 * schedules * buses],
    const double shares[schedules * buses], const bool dead[schedules * buses], int64_t count,
    const int64_t lost[count], const int64_t schedule_of[count], int64_t is_at_base,
    double allowed_pu, double voltage_pu[2 * count * buses], bool settled[count]) {
    if (!are_below(width, count, lost) || !are_below(schedules, count, schedule_of))
        return BAD_INDEX;
    Batch b = {.circuit = circuit_of(layout, values),
               .slopes = {width, end_nodes, partials},
               .branches = {width, ends, of_ends},
               .buses = buses,
               .islands = islands,
               .row_node = row_node,
               .column_node = column_node,
               .starts = starts,
               .columns = columns,
               .island = island,
               .slack = slack,
               .admittance = admittance,
               .worth = worth};
    Arena arena = {0};
    carve_memory(&arena, &b);
    void *block = open_arena(&arena);
    if (!block) return NO_MEMORY;
    carve_memory(&arena, &b);
    for (int64_t first = 0; first < count; first += LANES) {
        int64_t used = lanes_used(first, count), given[LANES];
        const double *voltages[LANES], *powers[LANES];
        for (int lane = 0; lane < LANES; lane++) {
            int64_t at = first + (lane < used ? lane : 0);
            b.outages[lane].branch = lost[at], given[lane] = schedule_of[at] * buses;
            voltages[lane] = voltage_pu + 2 * at * buses, powers[lane] = power_pu + 2 * given[lane];
        }
        take_phasors(buses, voltages, b.voltage), take_phasors(buses, powers, b.power);
        for (int64_t bus = 0; bus < buses; bus++)
            for (int lane = 0; lane < LANES; lane++) {
                b.shares[bus][lane] = shares[given[lane] + bus];
                b.is_dead[bus][lane] = -dead[given[lane] + bus];
            }
        LaneMask is_done = settle(&b, is_at_base, allowed_pu);
        for (int lane = 0; lane < used; lane++) {
            double *row = voltage_pu + 2 * (first + lane) * buses;
            settled[first + lane] = is_done[lane];
            for (int64_t bus = 0; settled[first + lane] && bus < buses; bus++)
                row[2 * bus] = b.voltage[bus].re[lane], row[2 * bus + 1] = b.voltage[bus].im[lane];
        }
    }
    free(block);
    return 0;
}
