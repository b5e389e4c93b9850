/* The structure of the Newton system: its blocks, its order, each thread's share, and its memory. */
#include <stdlib.h>
#include <string.h>

#include "memory.h"
#include "newton.h"
#include "ordering.h"
#include "sorting.h"

enum { SLICES_PER_THREAD = 2 };

static int block_count(const Problem *in) {
    return in->penalised + in->start[in->kept] - in->start[in->penalised] + in->linear - in->kept + in->cones;
}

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

/* Make a block of one entry of a kept row. */
static void list_kept(Newton *system, int block, Source source) {
    const Problem *in = &system->in;
    const int a = system->position[in->column[source.entry]], b = system->position[unknown_of(in, source.row)];
    const int m = system->block_start[block], at = system->entry_start[m];
    system->members[m] = a < b ? a : b, system->members[m + 1] = a < b ? b : a;
    system->entry_value[at] = in->value[source.entry];
    system->entry_start[m + 2] = system->entry_start[m + 1] = at + 1;
    system->block_start[block + 1] = m + 2;
}

static void list_blocks(Newton *system, int *tally) {
    const Problem *in = &system->in;
    for (int block = 0; block < block_count(in); block++) {
        const Source source = system->sources[block];
        const int rows = source.row < in->linear ? 1 : source.order * source.order;
        if (source.row >= in->penalised && source.row < in->kept)
            list_kept(system, block, source);
        else
            list_condensed(system, block, source.row, source.row + rows, tally);
    }
}

static void list_sources(Newton *system) {
    const Problem *in = &system->in;
    Source *next = system->sources;
    for (int row = 0; row < in->linear; row++)
        if (row < in->penalised || row >= in->kept)
            *next++ = (Source){.row = row};
        else
            for (int k = in->start[row]; k < in->start[row + 1]; k++) *next++ = (Source){.row = row, .entry = k};
    for (int cone = 0; cone < in->cones; cone++)
        *next++ = (Source){.row = system->cone_row[cone], .order = in->orders[cone]};
}

/* Find the order of elimination. Each kept row comes after its variables, so that its pivot is not tiny. */
static int find_positions(Newton *system, int *tally) {
    const Problem *in = &system->in;
    int size = unknown_of(in, in->kept), *position = system->position;
    for (int k = 0; k < size; k++) position[k] = k;
    list_sources(system);
    list_blocks(system, tally);
    if (!minimum_degree(size, block_count(in), system->block_start, system->members, position)) return 0;
    for (int row = in->penalised; row < in->kept; row++) {
        int *own = position + unknown_of(in, row);
        for (int k = in->start[row]; k < in->start[row + 1]; k++)
            if (position[in->column[k]] > *own) *own = position[in->column[k]];
    }
    rank_keys(position, size, size, tally);
    return 1;
}

/* Sort the sources by the first position that each touches, so that the assembly reads its memory from end to end. The
 * blocks' members are still the unknowns themselves. */
static int sort_sources(Newton *system, int *tally) {
    const int count = block_count(&system->in), size = unknown_of(&system->in, system->in.kept);
    int *keys = malloc((count + 1) * sizeof(int));
    Source *sorted = keys ? calloc(count + FETCH_AHEAD, sizeof(Source)) : NULL;
    if (sorted) {
        for (int block = 0; block < count; block++) {
            keys[block] = size - 1;
            for (int m = system->block_start[block]; m < system->block_start[block + 1]; m++)
                if (system->position[system->members[m]] < keys[block])
                    keys[block] = system->position[system->members[m]];
        }
        rank_keys(keys, count, size, tally);
        for (int block = 0; block < count; block++) sorted[keys[block]] = system->sources[block];
        free(system->sources), system->sources = sorted;
    }
    free(keys);
    return sorted != NULL;
}

static void chain_members(Newton *system) {
    for (int k = 0; k < unknown_of(&system->in, system->in.kept); k++) system->first_member[k] = -1;
    for (int m = 0; m < system->block_start[block_count(&system->in)]; m++)
        system->next_member[m] = system->first_member[system->members[m]], system->first_member[system->members[m]] = m;
}

/* Cut the rows into slices of about equal work, between cones, and likewise the variables. */
static void cut_slices(Newton *system) {
    const Problem *in = &system->in;
    double total = in->start[in->rows] + in->linear, passed = 0;
    for (int cone = 0; cone < in->cones; cone++) total += 2 * pow(in->orders[cone], 3);
    Slice at = {0};
    for (int k = 1; k < system->slice_count; k++) {
        const double share = (double)k / system->slice_count;
        while (at.row < in->rows && passed + in->start[at.row] < share * total)
            if (at.row < in->linear)
                passed++, at.row++;
            else
                passed += 2 * pow(in->orders[at.cone], 3), at.row = system->cone_row[++at.cone];
        while (in->column_start[at.variable] < share * in->start[in->rows]) at.variable++;
        system->slices[k] = at;
    }
    system->slices[system->slice_count] = (Slice){in->rows, in->cones, in->variables, 0};
}

static int allocate_scratch(Newton *system) {
    size_t order = 1;
    for (int cone = 0; cone < system->in.cones; cone++)
        if ((size_t)system->in.orders[cone] > order) order = system->in.orders[cone];
    const size_t size = order * order;
    for (Scratch *own = system->scratch; own < system->scratch + system->in.threads; own++)
        if (!(own->work = malloc(3 * size * sizeof(Complex))) ||
            !(own->scaling = zeroed(size * size + LANES, sizeof(double))) ||
            !(own->tables = calloc(table_size(order) + 1, sizeof(double))) ||
            !(own->columns = calloc(2 * LANES * (size + LANES), sizeof(double))))
            return 0;
    return 1;
}

#define ALLOCATE(field, count) (system->field = zeroed(count, sizeof *system->field))

Newton *newton_new(const Problem *in) {
    Newton *system = calloc(1, sizeof(Newton));
    if (!system) return NULL;
    system->in = *in;
    system->slice_count = in->most_threads > 1 ? SLICES_PER_THREAD * in->most_threads : 1;
    const size_t size = unknown_of(in, in->kept) + 1, entries = in->start[in->rows] + 1, rows = in->rows + 1;
    int *tally = calloc(size, sizeof(int));
    int ok = tally && ALLOCATE(block_start, block_count(in) + 1) && ALLOCATE(position, size) &&
             ALLOCATE(sources, block_count(in) + 1) && ALLOCATE(members, 2 * entries) &&
             ALLOCATE(entry_start, 2 * entries) && ALLOCATE(entry_row, entries) && ALLOCATE(entry_value, entries) &&
             ALLOCATE(cone_row, in->cones + 1) && ALLOCATE(added, 2 * entries) && ALLOCATE(first_member, size) &&
             ALLOCATE(next_member, 2 * entries) && ALLOCATE(diagonal, size) && ALLOCATE(sign, size) &&
             ALLOCATE(right, size) && ALLOCATE(z_full, rows) && ALLOCATE(s_inverse, rows) &&
             ALLOCATE(spare, size + rows + in->penalised) && ALLOCATE(vectors, 3 * size + 5 * rows) &&
             ALLOCATE(penalty, in->penalised + 1) && ALLOCATE(slices, system->slice_count + 1) &&
             ALLOCATE(scratch, in->threads) && allocate_scratch(system);
    if (ok) {
        system->cone_row[0] = in->linear;
        for (int c = 0; c < in->cones; c++)
            system->cone_row[c + 1] = system->cone_row[c] + in->orders[c] * in->orders[c];
        ok = find_positions(system, tally) && sort_sources(system, tally);
    }
    if (ok) {
        for (int k = 0; k < unknown_of(in, in->kept); k++)
            system->sign[system->position[k]] = k < in->variables ? 1 : -1;
        list_blocks(system, tally);
        chain_members(system);
        cut_slices(system);
        ok = ldl_plan(&system->factor, size - 1, block_count(in), system->block_start, system->members, in->gemm,
                      in->threads, in->most_threads);
    }
    free(tally);
    if (!ok) newton_free(system);
    return ok ? system : NULL;
}

void newton_free(Newton *s) {
    ldl_free(&s->factor);
    for (int k = 0; s->scratch && k < s->in.threads; k++)
        free(s->scratch[k].work), free(s->scratch[k].scaling), free(s->scratch[k].tables), free(s->scratch[k].columns);
    void *owned[] = {s->block_start, s->members, s->entry_start, s->entry_row, s->entry_value,  s->cone_row,
                     s->diagonal,    s->z_full,  s->s_inverse,   s->sign,      s->right,        s->scratch,
                     s->spare,       s->vectors, s->position,    s->added,     s->first_member, s->next_member,
                     s->slices,      s->penalty, s->sources};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) free(owned[k]);
    free(s);
}
