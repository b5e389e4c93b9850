/* The order of the groups, and the pattern of their factors. */
#include <stdlib.h>
#include <string.h>

#include "kkt.h"
#include "memory.h"
#include "ordering.h"
#include "sorting.h"

/* Group j meets the later groups later[start[j]] .. later[start[j + 1] - 1], each listed once. */
typedef struct {
    int *start, *later, *mark;
} Couplings;

static void list_couplings(const Kkt *system, const int *place, const int *first, const int *second, Couplings *out) {
    int *start = out->start, count = 0;
    memset(start, 0, (system->groups + 2) * sizeof(int));
    for (int k = 0; k < system->entries; k++) start[least(place[first[k] - 1], place[second[k] - 1]) / LANES + 2]++;
    for (int j = 0; j < system->groups; j++) start[j + 2] += start[j + 1], out->mark[j] = -1;
    for (int k = 0; k < system->entries; k++) {
        const int a = place[first[k] - 1] / LANES, b = place[second[k] - 1] / LANES;
        out->later[start[least(a, b) + 1]++] = a + b - least(a, b);
    }
    for (int j = 0, k = 0; j < system->groups; j++) {
        for (out->mark[j] = j; k < start[j + 1]; k++)
            if (out->mark[out->later[k]] != j) out->mark[out->later[count++] = out->later[k]] = j;
        start[j + 1] = count;
    }
}

/* Minimum degree within each tier. */
static int find_positions(Kkt *system, const Couplings *couplings) {
    const int groups = system->groups, count = couplings->start[groups];
    int *start = malloc((3 * (size_t)count + 1) * sizeof(int)), *rank = calloc(3 * (size_t)groups + 1, sizeof(int));
    int ok = start && rank;
    if (ok) {
        int *members = start + count + 1;
        for (int k = 0; k <= count; k++) start[k] = 2 * k;
        for (int j = 0; j < groups; j++)
            for (int k = couplings->start[j]; k < couplings->start[j + 1]; k++)
                members[2 * k] = j, members[2 * k + 1] = couplings->later[k];
        ok = minimum_degree(groups, count, start, members, rank);
    }
    if (ok) {
        int *by_tier = rank + groups;
        for (int j = 0; j < groups; j++) by_tier[rank[j]] = least(system->tier[j], groups - 1);
        rank_keys(by_tier, groups, groups, by_tier + groups);
        for (int k = 0; k < system->size; k++)
            system->position[k] = by_tier[rank[system->slot[k] / LANES]] * LANES + system->slot[k] % LANES;
    }
    free(start), free(rank);
    return ok;
}

/* A column has the rows of its own couplings, and those of its children in the elimination tree. */
static int find_rows(Kkt *system, const Couplings *couplings, int *first_child, int *next_sibling) {
    int *mark = couplings->mark, *start = system->start, count = 0;
    size_t capacity = 0;
    for (int j = 0; j < system->groups; j++) mark[j] = first_child[j] = -1;
    for (int j = 0; j < system->groups; j++) {
        if ((size_t)count + system->groups > capacity) {
            capacity = 2 * ((size_t)count + system->groups);
            int *grown = capacity < INT32_MAX ? realloc(system->row, capacity * sizeof(int)) : NULL;
            if (!grown) return 0;
            system->row = grown;
        }
        int *row = system->row;
        row[count++] = mark[j] = j;
        for (int k = couplings->start[j]; k < couplings->start[j + 1]; k++)
            mark[row[count++] = couplings->later[k]] = j;
        for (int child = first_child[j]; child >= 0; child = next_sibling[child])
            for (int k = start[child] + 1; k < start[child + 1]; k++)
                if (mark[row[k]] != j) mark[row[count++] = row[k]] = j;
        qsort(row + start[j], count - start[j], sizeof(int), rising);
        start[j + 1] = count;
        if (count > start[j] + 1) next_sibling[j] = first_child[row[start[j] + 1]], first_child[row[start[j] + 1]] = j;
    }
    return 1;
}

static void find_targets(Kkt *system, const int *first, const int *second) {
    for (int k = 0; k < system->size; k++)
        system->used[system->position[k] / LANES] |= 1 << system->position[k] % LANES;
    for (int k = 0; k < system->entries; k++) {
        const int a = system->position[first[k] - 1], b = system->position[second[k] - 1];
        const int column = least(a, b), row = a + b - column, group = row / LANES,
                  *start = system->start + column / LANES;
        const int *found = bsearch(&group, system->row + start[0], start[1] - start[0], sizeof(int), rising);
        system->target[k] = ((size_t)(found - system->row) * LANES + column % LANES) * LANES + row % LANES;
    }
}

int kkt_plan(Kkt *system, int entries, const int *first, const int *second) {
    const size_t n = (size_t)system->groups + 2;
    kkt_forget(system);
    system->entries = entries;
    system->position = calloc(system->size + 1, sizeof(int)), system->start = calloc(n, sizeof(int));
    system->target = zeroed(entries + 1, sizeof(size_t)), system->used = calloc(n, 1);
    system->vector = zeroed(n, sizeof(Lanes)), system->bases = zeroed(n, sizeof(Tile));
    int *work = malloc((4 * n + entries) * sizeof(int));
    int ok =
        work && system->position && system->start && system->target && system->used && system->vector && system->bases;
    if (ok) {
        Couplings couplings = {work, work + 4 * n, work + n};
        list_couplings(system, system->slot, first, second, &couplings);
        if ((ok = find_positions(system, &couplings)))
            list_couplings(system, system->position, first, second, &couplings);
        ok = ok && find_rows(system, &couplings, work + 2 * n, work + 3 * n) &&
             (system->tiles = zeroed(system->start[system->groups] + 1, sizeof(Tile)));
    }
    if (ok) find_targets(system, first, second);
    free(work);
    return ok;
}

void kkt_forget(Kkt *s) {
    void *owned[] = {s->position, s->start, s->row, s->target, s->used, s->tiles, s->bases, s->vector};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) free(owned[k]);
    *s = (Kkt){.size = s->size, .groups = s->groups, .slot = s->slot, .tier = s->tier};
}
