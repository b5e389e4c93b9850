#include "newton.h"

#include <stdlib.h>
#include <string.h>

#include "ordering.h"

static const double ON_VARIABLES = 1e-11, ON_EQUATIONS = 1e-16;

static int rising(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* The first block of the condensed inequalities. */
INLINE int first_linear_block(const Problem *in) {
    return in->penalised + in->start[in->kept] - in->start[in->penalised];
}

static int block_count(const Problem *in) { return first_linear_block(in) + in->linear - in->kept + in->cones; }

/* The unknown of the system that is a kept row's multiplier. */
INLINE int unknown_of(const Problem *in, int row) { return in->variables + row - in->penalised; }

/* Make a block of these rows. `tally` is zero for each position, before and after. */
static void list_condensed(Newton *system, int block, int row, int end, int *tally) {
    const Problem *in = &system->in;
    int first = system->block_start[block], last = first, *members = system->members, *start = system->entry_start;
    for (int k = in->start[row]; k < in->start[end]; k++)
        if (!tally[system->position[in->column[k]]]++) members[last++] = system->position[in->column[k]];
    qsort(members + first, last - first, sizeof(int), rising);
    for (int m = first; m < last; m++) start[m + 1] = start[m] + tally[members[m]], tally[members[m]] = start[m];
    for (int r = row; r < end; r++)
        for (int k = in->start[r]; k < in->start[r + 1]; k++) {
            int at = tally[system->position[in->column[k]]]++;
            system->entry_row[at] = r - row, system->entry_value[at] = in->value[k];
        }
    for (int m = first; m < last; m++) tally[members[m]] = 0;
    system->block_start[block + 1] = last;
}

static void list_blocks(Newton *system, int *tally) {
    const Problem *in = &system->in;
    int block = 0;
    for (int row = 0; row < in->penalised; row++) list_condensed(system, block++, row, row + 1, tally);
    for (int row = in->penalised; row < in->kept; row++)
        for (int k = in->start[row]; k < in->start[row + 1]; k++) {
            int a = system->position[in->column[k]], b = system->position[unknown_of(in, row)], m = system->block_start[block];
            system->members[m] = a < b ? a : b, system->members[m + 1] = a < b ? b : a;
            system->entry_start[m + 2] = system->entry_start[m + 1] = system->entry_start[m];
            system->block_start[++block] = m + 2;
        }
    for (int row = in->kept; row < in->linear; row++) list_condensed(system, block++, row, row + 1, tally);
    for (int cone = 0; cone < in->cones; cone++)
        list_condensed(system, block++, system->cone_row[cone], system->cone_row[cone + 1], tally);
}

/* Find the order of elimination. Each kept row comes after its variables, so that its pivot is not tiny. */
static int find_positions(Newton *system, int *tally) {
    const Problem *in = &system->in;
    int size = unknown_of(in, in->kept), *position = system->position;
    for (int k = 0; k < size; k++) position[k] = k;
    list_blocks(system, tally);
    if (!minimum_degree(size, block_count(in), system->block_start, system->members, position)) return 0;
    for (int row = in->penalised; row < in->kept; row++) {
        int *own = position + unknown_of(in, row);
        for (int k = in->start[row]; k < in->start[row + 1]; k++)
            if (position[in->column[k]] > *own) *own = position[in->column[k]];
    }
    /* A counting sort, which is stable, parts those that now share a place. */
    for (int k = 0; k < size; k++) tally[position[k] + 1]++;
    for (int k = 0; k < size; k++) tally[k + 1] += tally[k];
    for (int k = 0; k < size; k++) position[k] = tally[position[k]]++;
    memset(tally, 0, (size + 1) * sizeof(int));
    return 1;
}

Newton *newton_new(const Problem *in) {
    Newton *system = calloc(1, sizeof(Newton));
    if (!system) return NULL;
    system->in = *in;
    size_t size = unknown_of(in, in->kept) + 1, entries = in->start[in->rows] + 1, rows = in->rows + 1, order = 1;
    for (int cone = 0; cone < in->cones; cone++)
        if ((size_t)in->orders[cone] > order) order = in->orders[cone];
    size_t largest = order * order;
    int *tally = calloc(size, sizeof(int));
    int ok = tally && (system->block_start = calloc(block_count(in) + 1, sizeof(int))) &&
             (system->position = malloc(size * sizeof(int))) &&
             (system->members = malloc(2 * entries * sizeof(int))) &&
             (system->entry_start = calloc(2 * entries, sizeof(int))) &&
             (system->entry_row = malloc(entries * sizeof(int))) &&
             (system->entry_value = malloc(entries * sizeof(double))) &&
             (system->cone_row = malloc((in->cones + 1) * sizeof(int))) &&
             (system->diagonal = malloc(size * sizeof(double))) && (system->sign = malloc(size * sizeof(double))) &&
             (system->right = malloc(size * sizeof(double))) && (system->z_full = malloc(rows * sizeof(Complex))) &&
             (system->s_inverse = malloc(rows * sizeof(Complex))) &&
             (system->work = malloc(3 * largest * sizeof(Complex))) &&
             (system->scaling = calloc(largest * largest + LANES, sizeof(double))) &&
             (system->scratch = calloc(table_size(order) + 2 * LANES * (largest + LANES), sizeof(double))) &&
             (system->spare = malloc((in->variables + in->kept + rows) * sizeof(double))) &&
             (system->vectors = calloc(3 * size + 5 * rows, sizeof(double)));
    if (ok) {
        system->cone_row[0] = in->linear;
        for (int c = 0; c < in->cones; c++) system->cone_row[c + 1] = system->cone_row[c] + in->orders[c] * in->orders[c];
        ok = find_positions(system, tally);
    }
    if (ok) {
        for (int k = 0; k < unknown_of(in, in->kept); k++) system->sign[system->position[k]] = k < in->variables ? 1 : -1;
        list_blocks(system, tally);
        ok = ldl_plan(&system->factor, size - 1, block_count(in), system->block_start, system->members, in->gemm);
    }
    free(tally);
    if (!ok) newton_free(system);
    return ok ? system : NULL;
}

void newton_free(Newton *s) {
    void *owned[] = {s->block_start, s->members,   s->entry_start, s->entry_row, s->entry_value, s->cone_row,
                     s->diagonal,    s->z_full,    s->s_inverse,   s->work,      s->sign,        s->right,
                     s->scaling,     s->scratch,   s->spare,       s->vectors,   s->position};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) free(owned[k]);
    ldl_free(&s->factor);
    free(s);
}

/* Add `weight` times the square of a block of one row. */
INLINE void add_row(Newton *system, const Front *front, int block, double weight) {
    const int first = system->block_start[block], count = system->block_start[block + 1] - first;
    const int *place = system->factor.places + first;
    const double *value = system->entry_value + system->entry_start[first];
    for (int a = 0; a < count; a++) {
        double *column = front_column(front, place[a]), factor = weight * value[a];
        system->factor.original[system->members[first + a]] += factor * value[a];
        for (int b = a; b < count; b++) column[place[b]] += factor * value[b];
    }
}

/* Add A'HA for a cone, four columns at a time. */
INLINE void add_cone(int n, Newton *system, const Front *front, int block, int row) {
    const int first = system->block_start[block], count = system->block_start[block + 1] - first, size = n * n;
    const int *place = system->factor.places + first, *start = system->entry_start + first, *at = system->entry_row;
    const double *value = system->entry_value;
    const int padded = whole_lanes(size);
    double *restrict scaled = system->scratch;
    Lanes *restrict across = (Lanes *)(scaled + LANES * padded);
    product_matrix(n, system->z_full + row, system->s_inverse + row, system->scratch, system->scaling);
    for (int a = 0; a < count; a += LANES) {
        double *column[LANES];
        const int wide = count - a < LANES ? count - a : LANES;
        for (int c = 0; c < wide; c++) {
            column[c] = front_column(front, place[a + c]);
            Lanes *out = (Lanes *)(scaled + c * padded);
            /* Two entries at a time, the second with a weight of zero if there is none. */
            for (int k = start[a + c], end = start[a + c + 1]; k < end; k += 2) {
                int other = k + 1 < end ? k + 1 : k;
                const Lanes *one = (const Lanes *)(system->scaling + (size_t)at[k] * size);
                const Lanes *two = (const Lanes *)(system->scaling + (size_t)at[other] * size);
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
                system->factor.original[system->members[first + b]] += sum[b - a];
            } else
                for (int c = 0; c < LANES; c++) column[c][place[b]] += sum[c];
        }
    }
}

INLINE void add_block(Newton *system, const Front *front, int block, const double *s, const double *z) {
    const Problem *in = &system->in;
    int row = block - first_linear_block(in) + in->kept;
    if (block < in->penalised)
        add_row(system, front, block, system->penalty);
    else if (row < in->kept) {
        const int *place = system->factor.places + system->block_start[block];
        front_column(front, place[0])[place[1]] += in->value[in->start[in->penalised] + block - in->penalised];
    } else if (row < in->linear)
        add_row(system, front, block, z[row] / s[row]);
    else {
        int cone = row - in->linear;
        row = system->cone_row[cone];
        WITH_ORDER(in->orders[cone], add_cone(n, system, front, block, row))
    }
}

HOT int newton_factor(Newton *system, const double *s, const double *z) {
    const Problem *in = &system->in;
    Factor *f = &system->factor;
    for (int cone = 0; cone < in->cones; cone++) {
        int row = system->cone_row[cone];
        WITH_ORDER(in->orders[cone], {
            if (!invert(n, s + row, system->s_inverse + row, system->work)) return 0;
            unpack(n, z + row, system->z_full + row);
        })
    }
    memset(f->original, 0, f->size * sizeof(double));
    for (int k = 0; k < in->variables; k++) system->diagonal[system->position[k]] = in->p[k] + ON_VARIABLES;
    for (int row = in->penalised; row < in->kept; row++)
        system->diagonal[system->position[unknown_of(in, row)]] = row < in->equations ? -ON_EQUATIONS : -s[row] / z[row];
    for (const Front *front = f->fronts; front < f->fronts + f->count; front++) {
        ldl_open(f, front, system->diagonal);
        for (int block = front->first_block; block >= 0; block = f->next_block[block])
            add_block(system, front, block, s, z);
        ldl_close(f, front, system->sign);
    }
    return 1;
}

/* dz -= H change, on the condensed rows. */
HOT static void subtract_scaled(Newton *system, const double *s, const double *z, const double *change, double *dz) {
    const Problem *in = &system->in;
    for (int row = 0; row < in->penalised; row++) dz[row] -= system->penalty * change[row];
    for (int row = in->kept; row < in->linear; row++) dz[row] -= z[row] / s[row] * change[row];
    for (int cone = 0; cone < in->cones; cone++) {
        int row = system->cone_row[cone];
        WITH_ORDER(in->orders[cone], add_product(n, -1, system->z_full + row, change + row, system->s_inverse + row,
                                                 dz + row, system->work))
    }
}

/* Each pass solves for what the last one left of the first equation, whose error is what weakens a safe bound. */
HOT void newton_solve(Newton *system, const double *s, const double *z, const double *f, const double *h, double *dx,
                      double *ds, double *dz, int passes) {
    const Problem *in = &system->in;
    const int n = in->variables;
    double *left = system->spare, *change = left + n + in->kept, *wanted = left + n, size = 0, before = INFINITY;
    memset(dx, 0, n * sizeof(double));
    memcpy(ds, h, in->rows * sizeof(double));
    memcpy(wanted, dz, in->kept * sizeof(double));
    subtract_scaled(system, s, z, ds, dz);
    for (int k = 0; k < n; k++) size += fabs(f[k]);
    for (int pass = 0; pass < passes; pass++) {
        double error = 0;
        for (int k = 0; k < n; k++) left[k] = f[k] - in->p[k] * dx[k];
        add_transposed(in, -1, dz, left);
        for (int k = 0; k < n; k++) error += fabs(system->right[system->position[k]] = left[k]);
        if (pass && (error < 0.01 * size + 1e-9 || error > 0.7 * before)) break;
        before = pass ? error : INFINITY;
        for (int row = in->penalised; row < in->kept; row++) {
            double slack = row < in->equations ? 0 : s[row] / z[row] * (wanted[row] - dz[row]);
            system->right[system->position[unknown_of(in, row)]] = ds[row] - slack;
        }
        ldl_solve(&system->factor, system->right);
        for (int k = 0; k < n; k++) dx[k] += left[k] = system->right[system->position[k]];
        for (int row = in->penalised; row < in->kept; row++) dz[row] += system->right[system->position[unknown_of(in, row)]];
        for (int row = 0; row < in->rows; row++) ds[row] += change[row] = -row_times(in, row, left);
        subtract_scaled(system, s, z, change, dz);
    }
    memset(ds, 0, in->equations * sizeof(double));
}
