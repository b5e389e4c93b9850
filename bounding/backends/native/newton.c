/* The values of the Newton system, and its solution. */
#include "newton.h"

#include <string.h>

static const double ON_VARIABLES = 1e-11, ON_EQUATIONS = 1e-16;

/* Threads share a cone of at least this order, and take this many of its block's columns at a time. */
enum { SHARED_ORDER = 10, COLUMNS_IN_ITEM = 8 * LANES };

/* Add `weight` times the square of a block of one row. */
INLINE void add_row(Newton *system, const Front *front, int block, double weight) {
    const int first = system->block_start[block], count = system->block_start[block + 1] - first;
    const int *place = system->factor.places + first;
    const double *value = system->entry_value + system->entry_start[first];
    for (int a = 0; a < count; a++) {
        double *column = front_column(front, place[a]), factor = weight * value[a];
        system->added[first + a] = factor * value[a];
        for (int b = a; b < count; b++) column[place[b]] += factor * value[b];
    }
}

/* A cone on its way into a front. Its matrix H is built in the `shared` scratch. */
typedef struct {
    Newton *system;
    const Front *front;
    const Scratch *shared;
    int block, row, order;
} Cone;

/* Add the columns of A'HA from `from` to before `to`, four at a time. */
INLINE void add_columns(int n, const Cone *cone, int from, int to, double *restrict scaled) {
    Newton *system = cone->system;
    const int first = system->block_start[cone->block], count = system->block_start[cone->block + 1] - first;
    const int *place = system->factor.places + first, *start = system->entry_start + first, *at = system->entry_row;
    const double *value = system->entry_value, *scaling = cone->shared->scaling;
    const int size = n * n, padded = whole_lanes(size);
    Lanes *restrict across = (Lanes *)(scaled + LANES * padded);
    for (int a = from; a < to && a < count; a += LANES) {
        double *column[LANES];
        const int wide = count - a < LANES ? count - a : LANES;
        for (int c = 0; c < wide; c++) {
            column[c] = front_column(cone->front, place[a + c]);
            Lanes *out = (Lanes *)(scaled + c * padded);
            /* Two entries at a time, the second with a weight of zero if there is none. */
            for (int k = start[a + c], end = start[a + c + 1]; k < end; k += 2) {
                int other = k + 1 < end ? k + 1 : k;
                const Lanes *one = (const Lanes *)(scaling + (size_t)at[k] * size);
                const Lanes *two = (const Lanes *)(scaling + (size_t)at[other] * size);
                double u = value[k], v = other > k ? value[other] : 0;
                if (k == start[a + c])
                    for (int i = 0; i < padded / LANES; i++) out[i] = one[i] * u + two[i] * v;
                else
                    for (int i = 0; i < padded / LANES; i++) out[i] += one[i] * u + two[i] * v;
            }
        }
        for (int r = 0; r < size; r++)
            across[r] = (Lanes){scaled[r], scaled[padded + r], scaled[2 * padded + r], scaled[3 * padded + r]};
        for (int b = a; b < count; b++) {
            Lanes sum = {0};
            for (int k = start[b]; k < start[b + 1]; k++) sum += across[at[k]] * value[k];
            if (b - a < LANES) {
                for (int c = 0; c <= b - a; c++) column[c][place[b]] += sum[c];
                system->added[first + b] = sum[b - a];
            } else
                for (int c = 0; c < LANES; c++) column[c][place[b]] += sum[c];
        }
    }
}

HOT NO_INLINE static void build_shared_scaling(void *context, int item, int thread) {
    const Cone *cone = context;
    product_columns(cone->order, item, cone->system->z_full + cone->row, cone->system->s_inverse + cone->row,
                    cone->shared->tables, cone->shared->scaling);
}

HOT NO_INLINE static void add_shared_columns(void *context, int item, int thread) {
    const Cone *cone = context;
    double *scaled = cone->system->scratch[thread].columns;
    add_columns(cone->order, cone, item * COLUMNS_IN_ITEM, (item + 1) * COLUMNS_IN_ITEM, scaled);
}

INLINE void add_cone(int n, Cone *cone, Team *team, int thread) {
    const Newton *system = cone->system;
    const Complex *z = system->z_full + cone->row, *y = system->s_inverse + cone->row;
    const int count = system->block_start[cone->block + 1] - system->block_start[cone->block];
    product_tables(n, z, y, cone->shared->tables);
    const int items = (count + COLUMNS_IN_ITEM - 1) / COLUMNS_IN_ITEM;
    if (n >= SHARED_ORDER && team) {
        team_run(team, build_shared_scaling, cone, n);
        team_run(team, add_shared_columns, cone, items);
    } else if (n >= SHARED_ORDER) {
        /* The same compiled code, since another copy might round otherwise. */
        for (int k = 0; k < n; k++) build_shared_scaling(cone, k, thread);
        for (int k = 0; k < items; k++) add_shared_columns(cone, k, thread);
    } else {
        for (int k = 0; k < n; k++) product_columns(n, k, z, y, cone->shared->tables, cone->shared->scaling);
        add_columns(n, cone, 0, count, cone->shared->columns);
    }
}

/* The weights are stored by rows, and the assembly takes those in no order that the processor could foresee. */
INLINE void fetch_weights(const Newton *system, int row) {
    if (row < system->in.linear)
        __builtin_prefetch(system->z + row), __builtin_prefetch(system->s + row);
    else
        for (int k = row; k <= row + 3; k += 3)
            __builtin_prefetch(system->z_full + k), __builtin_prefetch(system->s_inverse + k);
}

HOT static void add_blocks(void *context, const Front *front, Team *team, int thread) {
    Newton *system = context;
    const Problem *in = &system->in;
    for (int block = front->first_block; block >= 0; block = system->factor.next_block[block]) {
        const Source source = system->sources[block];
        const int row = source.row, first = system->block_start[block];
        fetch_weights(system, system->sources[block + FETCH_AHEAD].row);
        if (row < in->penalised)
            add_row(system, front, block, system->penalty[row]);
        else if (row < in->kept) {
            const int *place = system->factor.places + first;
            front_column(front, place[0])[place[1]] += system->entry_value[system->entry_start[first]];
        } else if (row < in->linear)
            add_row(system, front, block, system->z[row] / system->s[row]);
        else {
            Cone cone = {system, front, system->scratch + thread, block, row, source.order};
            WITH_ORDER(cone.order, add_cone(n, &cone, team, thread))
        }
    }
}

static double diagonal_magnitude(const void *context, int index) {
    const Newton *system = context;
    double sum = system->diagonal[index];
    for (int m = system->first_member[index]; m >= 0; m = system->next_member[m]) sum += system->added[m];
    return fabs(sum);
}

/* The slice's result is 1 if its cones all hold s inside. */
HOT static void invert_cones(void *context, int item, int thread) {
    Newton *system = context;
    Slice *slice = system->slices + item;
    slice->result = 0;
    FOR_CONES(system, slice, {
        if (!invert(n, system->s + row, system->s_inverse + row, system->scratch[thread].work)) return;
        unpack(n, system->z + row, system->z_full + row);
    })
    slice->result = 1;
}

int newton_factor(Newton *system, const double *s, const double *z) {
    const Problem *in = &system->in;
    system->s = s, system->z = z;
    on_slices(system, invert_cones, system);
    for (int k = 0; k < system->slice_count; k++)
        if (!system->slices[k].result) return 0;
    for (int k = 0; k < in->variables; k++) system->diagonal[system->position[k]] = in->p[k] + ON_VARIABLES;
    for (int row = in->penalised; row < in->kept; row++)
        system->diagonal[system->position[unknown_of(in, row)]] =
            row < in->equations ? -ON_EQUATIONS : -s[row] / z[row];
    ldl_factor(&system->factor,
               &(Matrix){system, add_blocks, diagonal_magnitude, system->diagonal, system->sign, NULL});
    return 1;
}

/* A solution in the making. `change` is the latest addition to ds, which `added_x` gives if there is one. */
typedef struct {
    Newton *system;
    const double *f, *added_x;
    double *dx, *ds, *dz, *change;
} Solution;

/* Let ds follow `added_x`, and dz on the condensed rows follow ds. */
HOT static void follow_change(void *context, int item, int thread) {
    const Solution *own = context;
    Newton *system = own->system;
    const Problem *in = &system->in;
    const Slice *slice = system->slices + item;
    double *change = own->change, *dz = own->dz;
    if (own->added_x)
        FOR_ROWS (slice, 0, in->rows) own->ds[row] += change[row] = -row_times(in, row, own->added_x);
    FOR_ROWS (slice, 0, in->penalised) dz[row] -= system->penalty[row] * change[row];
    FOR_ROWS (slice, in->kept, in->linear) dz[row] -= system->z[row] / system->s[row] * change[row];
    FOR_CONES(system, slice,
              add_product(n, -1, system->z_full + row, change + row, system->s_inverse + row, dz + row,
                          system->scratch[thread].work))
}

/* What is left of the first equation becomes the right-hand side, and its size the slice's result. */
HOT static void find_residual(void *context, int item, int thread) {
    const Solution *own = context;
    Newton *system = own->system;
    const Problem *in = &system->in;
    Slice *slice = system->slices + item;
    double size = 0;
    for (int k = slice->variable; k < slice[1].variable; k++)
        size +=
            fabs(system->right[system->position[k]] = own->f[k] - in->p[k] * own->dx[k] - column_times(in, k, own->dz));
    slice->result = size;
}

/* Each pass solves for what the last one left of the first equation, whose error is what weakens a safe bound. */
void newton_solve(Newton *system, const double *f, const double *h, double *dx, double *ds, double *dz, int passes) {
    const Problem *in = &system->in;
    const int n = in->variables, *position = system->position;
    double *added_x = system->spare, *wanted = added_x + n, size = 0, before = INFINITY;
    memset(dx, 0, n * sizeof(double));
    memcpy(ds, h, in->rows * sizeof(double));
    memcpy(wanted, dz, in->kept * sizeof(double));
    Solution solution = {system, f, NULL, dx, ds, dz, ds};
    on_slices(system, follow_change, &solution);
    solution.added_x = added_x, solution.change = wanted + in->kept;
    for (int k = 0; k < n; k++) size += fabs(f[k]);
    for (int pass = 0; pass < passes; pass++) {
        double error = 0;
        on_slices(system, find_residual, &solution);
        for (int k = 0; k < system->slice_count; k++) error += system->slices[k].result;
        if (pass && (error < 0.01 * size + 1e-9 || error > 0.95 * before)) break;
        before = pass ? error : INFINITY;
        for (int row = in->penalised; row < in->kept; row++) {
            double slack = row < in->equations ? 0 : system->s[row] / system->z[row] * (wanted[row] - dz[row]);
            system->right[position[unknown_of(in, row)]] = ds[row] - slack;
        }
        ldl_solve(&system->factor, system->right);
        for (int k = 0; k < n; k++) dx[k] += added_x[k] = system->right[position[k]];
        for (int row = in->penalised; row < in->kept; row++) dz[row] += system->right[position[unknown_of(in, row)]];
        on_slices(system, follow_change, &solution);
    }
    memset(ds, 0, in->equations * sizeof(double));
}
