/* The factors of the low-rank solver's matrices: H + X'A'D A X, for a sparse Hermitian H and a block-diagonal D.
 *
 * The unknowns are real, and are numbered in the order of elimination. H acts alike on each of `width` complex columns.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "ldl.h"
#include "ordering.h"

/* bounding/backends/low_rank/condensed.py mirrors this, and changes the values between factorisations.
 *
 * A's first rows are `linear`, and each counts as a cone. Then come the first rows of the `second_order` cones, their
 * second rows, and so on up to their `order`. The `weight`s of D are laid out in the same way.
 *
 * The blocks are the `groups` of cones that have the same members, then the `entries` of H under its diagonal. An
 * entry's members are its column's unknowns, then its row's. No group has over `widest` members or `deepest` variables.
 */
typedef struct {
    int size, width, variables, linear, second_order, order, groups, entries, widest, deepest, threads, most_threads;
    const int *block_start, *members, *group_start, *cones, *a_start, *a_column, *x_start, *x_column;
    const double *a_value, *x_value, *weight, *entry_value, *diagonal;
    Gemm *gemm;
} Terms;

/* One thread's memory for a group. `slot` is an unknown's place among the members, and `depth` is a variable's among
 * the `gradients`, counting from 1. `seen` lists the variables that have one. */
typedef struct {
    int *slot, *depth, *seen;
    double *gradients, *rows, *sum;
} Scratch;

/* `added` is what each member has put on the diagonal. The members at one unknown are chained from `first_member`. */
typedef struct {
    Terms in;
    Factor factor;
    Scratch *scratch;
    int *first_member, *next_member;
    double *added, *ones;
    char *lost;
} Condensed;

INLINE void add_multiple(double *restrict out, double factor, const double *restrict from, int first, int end) {
    for (int i = first; i < end; i += LANES) *(Lanes *)(out + i) += factor * *(const Lanes *)(from + i);
}

/* A row of A X, on the group's members. Returns how many variables have been seen by then. */
INLINE int gather_row(const Terms *in, const Scratch *own, int row, double *out, int padded, int seen) {
    for (int i = 0; i < padded; i += LANES) *(Lanes *)(out + i) = (Lanes){0};
    for (int k = in->a_start[row]; k < in->a_start[row + 1]; k++) {
        const int variable = in->a_column[k];
        if (!own->depth[variable]) {
            double *gradient = memset(own->gradients + (size_t)seen * padded, 0, padded * sizeof(double));
            for (int e = in->x_start[variable]; e < in->x_start[variable + 1]; e++)
                gradient[own->slot[in->x_column[e]]] += in->x_value[e];
            own->seen[seen] = variable, own->depth[variable] = ++seen;
        }
        add_multiple(out, in->a_value[k], own->gradients + (size_t)(own->depth[variable] - 1) * padded, 0, padded);
    }
    return seen;
}

INLINE void add_group(Condensed *system, const Front *front, int group, const Scratch *own) {
    const Terms *in = &system->in;
    const int first = in->block_start[group], count = in->block_start[group + 1] - first, padded = whole_lanes(count);
    const size_t stride = in->second_order;
    int seen = 0;
    for (int m = 0; m < count; m++) own->slot[in->members[first + m]] = m;
    memset(own->sum, 0, (size_t)count * padded * sizeof(double));
    for (int k = in->group_start[group]; k < in->group_start[group + 1]; k++) {
        const int cone = in->cones[k], height = cone < in->linear ? 1 : in->order;
        for (int row = 0; row < height; row++)
            seen = gather_row(in, own, cone + row * stride, own->rows + row * padded, padded, seen);
        for (int row = 0; row < height; row++) {
            double *scaled = own->rows + height * padded;
            for (int i = 0; i < padded; i += LANES) *(Lanes *)(scaled + i) = (Lanes){0};
            for (int other = 0; other < height; other++)
                add_multiple(scaled, in->weight[cone + (row * height + other) * stride], own->rows + other * padded, 0,
                             padded);
            for (int a = 0; a < count; a++)
                add_multiple(own->sum + (size_t)a * padded, scaled[a], own->rows + row * padded, a / LANES * LANES,
                             padded);
        }
    }
    while (seen) own->depth[own->seen[--seen]] = 0;
    const int *place = system->factor.places + first;
    for (int a = 0; a < count; a++) {
        double *column = front_column(front, place[a]);
        const double *sum = own->sum + (size_t)a * padded;
        for (int b = a; b < count; b++) column[place[b]] += sum[b];
        system->added[first + a] = sum[a];
    }
}

INLINE void add_entry(const Condensed *system, const Front *front, int block) {
    const Terms *in = &system->in;
    const int *across = system->factor.places + in->block_start[block], *down = across + 2 * in->width;
    const double *value = in->entry_value + 2 * (size_t)(block - in->groups);
    for (int c = 0; c < 2 * in->width; c += 2) {
        double *real = front_column(front, across[c]), *imaginary = front_column(front, across[c + 1]);
        real[down[c]] += value[0], real[down[c + 1]] += value[1];
        imaginary[down[c]] -= value[1], imaginary[down[c + 1]] += value[0];
    }
}

HOT static void add_blocks(void *context, const Front *front, Team *team, int thread) {
    Condensed *system = context;
    for (int block = front->first_block; block >= 0; block = system->factor.next_block[block])
        if (block < system->in.groups)
            add_group(system, front, block, system->scratch + thread);
        else
            add_entry(system, front, block);
}

static double diagonal_magnitude(const void *context, int index) {
    const Condensed *system = context;
    double sum = fabs(system->in.diagonal[index]);
    for (int m = system->first_member[index]; m >= 0; m = system->next_member[m]) sum += system->added[m];
    return sum;
}

EXPORT void condensed_free(Condensed *s) {
    void *owned[] = {s->first_member, s->next_member, s->added, s->ones, s->lost, s->scratch};
    for (int k = 0; s->scratch && k < s->in.threads; k++) free(s->scratch[k].slot), free(s->scratch[k].gradients);
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) free(owned[k]);
    ldl_free(&s->factor), free(s);
}

static int allocate_scratch(const Terms *in, Scratch *own) {
    const size_t padded = whole_lanes(in->widest);
    own->slot = calloc((size_t)in->size + in->variables + in->deepest + 1, sizeof(int));
    own->gradients = calloc((in->deepest + in->order + 1 + padded) * padded + 1, sizeof(double));
    if (!own->slot || !own->gradients) return 0;
    own->depth = own->slot + in->size, own->seen = own->depth + in->variables;
    own->rows = own->gradients + in->deepest * padded, own->sum = own->rows + (in->order + 1) * padded;
    return 1;
}

/* Returns NULL when out of memory. */
EXPORT Condensed *condensed_new(const Terms *in) {
    Condensed *s = calloc(1, sizeof(Condensed));
    if (!s) return NULL;
    const size_t n = (size_t)in->size + 1, members = in->block_start[in->groups];
    s->in = *in;
    s->first_member = malloc(n * sizeof(int)), s->next_member = malloc((members + 1) * sizeof(int));
    s->added = calloc(members + 1, sizeof(double)), s->ones = malloc(n * sizeof(double)), s->lost = calloc(n, 1);
    s->scratch = calloc(in->threads, sizeof(Scratch));
    int ok = s->first_member && s->next_member && s->added && s->ones && s->lost && s->scratch;
    for (int k = 0; ok && k < in->threads; k++) ok = allocate_scratch(in, s->scratch + k);
    if (!ok || !ldl_plan(&s->factor, in->size, in->groups + in->entries, in->block_start, in->members, in->gemm,
                         in->threads, in->most_threads))
        return condensed_free(s), NULL;
    for (int k = 0; k < in->size; k++) s->first_member[k] = -1, s->ones[k] = 1;
    for (size_t m = 0; m < members; m++)
        s->next_member[m] = s->first_member[in->members[m]], s->first_member[in->members[m]] = m;
    return s;
}

/* Returns the count of pivots that were not positive beyond rounding. */
EXPORT int condensed_factor(Condensed *s) {
    int count = 0;
    ldl_factor(&s->factor, &(Matrix){s, add_blocks, diagonal_magnitude, s->in.diagonal, s->ones, s->lost});
    for (int k = 0; k < s->in.size; k++) count += s->lost[k];
    return count;
}

EXPORT void condensed_solve(const Condensed *s, double *x) { ldl_solve(&s->factor, x); }

EXPORT int condensed_order(int size, int blocks, const int *start, const int *members, int *rank) {
    return minimum_degree(size, blocks, start, members, rank);
}
