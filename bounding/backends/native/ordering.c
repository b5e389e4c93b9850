/* Minimum degree on a quotient graph (George and Liu, 1989), whose first elements are the matrix's own blocks.
 *
 * The libraries' orderings take the matrix entry by entry, and to list those takes longer than several steps of the
 * solver. Degrees here are exact, since the usual estimate is poor where blocks overlap as much as cliques do. They are
 * found lazily: a vertex is filed under a lower bound, and is counted only when that comes first. */
#include "ordering.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Indices that lie in the same elements are one vertex, whose `weight` counts them. The others have a weight of zero,
 * and follow it along `next_merged`. */
typedef struct {
    int *elements, count, weight, degree, exact, before, after, next_merged, last_merged, next_of_hash;
    int64_t seen;
} Vertex;

/* A clique of the graph. One that a later element has absorbed has no `members`, and has that one as its `parent`.
 * `pivot` is the vertex whose elimination made it. `indices` counts the pivot's, and those of all descendants. */
typedef struct {
    int *members, count, weight, outside, parent, pivot, indices;
    int64_t seen;
} Element;

typedef struct {
    int size, blocks, least, *of_degree, *of_hash, *found;
    int64_t clock;
    Vertex *vertices;
    Element *elements;
} Graph;

static void file_vertex(Graph *g, int v) {
    Vertex *own = g->vertices + v;
    own->before = -1, own->after = g->of_degree[own->degree];
    if (own->after >= 0) g->vertices[own->after].before = v;
    g->of_degree[own->degree] = v;
    if (own->degree < g->least) g->least = own->degree;
}

static void unfile_vertex(Graph *g, int v) {
    const Vertex *own = g->vertices + v;
    *(own->before >= 0 ? &g->vertices[own->before].after : g->of_degree + own->degree) = own->after;
    if (own->after >= 0) g->vertices[own->after].before = own->before;
}

/* List a vertex's neighbours in `found`, and return their count. Their weight is its exact degree. */
static int find_neighbours(Graph *g, Vertex *own) {
    int count = 0;
    own->seen = ++g->clock, own->degree = 0, own->exact = 1;
    for (int k = 0; k < own->count; k++) {
        Element *element = g->elements + own->elements[k];
        int left = 0;
        for (int m = 0; m < element->count; m++) {
            Vertex *other = g->vertices + element->members[m];
            if (!other->weight) continue;
            element->members[left++] = element->members[m];
            if (other->seen != g->clock)
                other->seen = g->clock, own->degree += other->weight, g->found[count++] = element->members[m];
        }
        element->count = left;
    }
    return count;
}

static void absorb(Graph *g, int element, int parent) {
    Element *own = g->elements + element;
    if (!own->members) return;
    if (element >= g->blocks) free(own->members);
    own->members = NULL, own->parent = parent;
    g->elements[parent].indices += own->indices;
}

/* Merge those of these vertices that have the same elements, and file the rest. All lists of elements are rising. */
static void merge_and_file(Graph *g, const int *listed, int count) {
    for (int k = 0; k < count; k++) g->of_hash[k] = -1;
    for (int k = 0; k < count; k++) {
        Vertex *own = g->vertices + listed[k];
        uint32_t hash = 0;
        for (int e = 0; e < own->count; e++) hash = (hash + own->elements[e]) * 2654435761u;
        int *first = g->of_hash + ((uint64_t)hash * count >> 32), twin = *first;
        while (twin >= 0 && (g->vertices[twin].count != own->count ||
                             memcmp(g->vertices[twin].elements, own->elements, own->count * sizeof(int))))
            twin = g->vertices[twin].next_of_hash;
        if (twin < 0) {
            own->next_of_hash = *first, *first = listed[k];
            continue;
        }
        Vertex *kept = g->vertices + twin;
        g->vertices[kept->last_merged].next_merged = listed[k], kept->last_merged = own->last_merged;
        kept->weight += own->weight, kept->degree -= own->weight, own->weight = 0;
    }
    for (int k = 0; k < count; k++) {
        Vertex *own = g->vertices + listed[k];
        if (!own->weight) continue;
        for (int e = 0; e < own->count; e++) {
            int others = g->elements[own->elements[e]].weight - own->weight;
            if (others > own->degree) own->degree = others;
        }
        if (own->degree < 0) own->degree = 0;
        own->exact = own->count < 2;
        file_vertex(g, listed[k]);
    }
}

/* The pivot's neighbours become the element `made`, which absorbs every element that lies within it. */
static int eliminate_vertex(Graph *g, Vertex *pivot, int made) {
    int count = find_neighbours(g, pivot), *members = malloc((count + 1) * sizeof(int));
    if (!members) return 0;
    g->elements[made] = (Element){.members = memcpy(members, g->found, count * sizeof(int)),
                                  .count = count,
                                  .weight = pivot->degree,
                                  .pivot = pivot - g->vertices,
                                  .indices = pivot->weight};
    for (int e = 0; e < pivot->count; e++) absorb(g, pivot->elements[e], made);
    for (int k = 0; k < count; k++) {
        const Vertex *own = g->vertices + members[k];
        for (int e = 0; e < own->count; e++) {
            Element *element = g->elements + own->elements[e];
            if (element->seen != g->clock) element->seen = g->clock, element->outside = element->weight;
            if (!(element->outside -= own->weight)) absorb(g, own->elements[e], made);
        }
    }
    for (int k = 0; k < count; k++) {
        Vertex *own = g->vertices + members[k];
        int left = 0;
        for (int e = 0; e < own->count; e++)
            if (g->elements[own->elements[e]].members) own->elements[left++] = own->elements[e];
        /* It has lost an element that it shared with the pivot, so there is room. */
        own->elements[left] = made, own->count = left + 1;
        unfile_vertex(g, members[k]);
        own->degree -= pivot->weight;
    }
    pivot->weight = 0;
    merge_and_file(g, members, count);
    return 1;
}

/* `lists` has room for the members of all blocks, twice. A block of one index couples nothing, and is left out. */
static void fill_graph(Graph *g, const int *start, int *lists) {
    for (int b = 0; b < g->blocks; b++) {
        int count = start[b + 1] - start[b] > 1 ? start[b + 1] - start[b] : 0;
        g->elements[b] = (Element){.members = lists + start[b], .count = count, .weight = count};
        for (int m = 0; m < count; m++) g->vertices[lists[start[b] + m]].count++;
    }
    lists += start[g->blocks];
    for (int v = 0; v < g->size; v++) {
        int count = g->vertices[v].count;
        g->vertices[v] = (Vertex){.elements = lists, .weight = 1, .next_merged = -1, .last_merged = v};
        lists += count, g->found[v] = v, g->of_degree[v] = -1;
    }
    for (int b = 0; b < g->blocks; b++)
        for (int m = 0; m < g->elements[b].count; m++) {
            Vertex *own = g->vertices + g->elements[b].members[m];
            own->elements[own->count++] = b;
        }
    merge_and_file(g, g->found, g->size);
}

/* Rank the indices in a postorder of the elements' tree. That has the same fill, and keeps each subtree together in
 * memory. From the root down, `indices` becomes the end of the ranks that an element has yet to give out. */
static void rank_in_postorder(Graph *g, int root, int *rank) {
    for (int e = root - 1; e >= g->blocks; e--) {
        Element *own = g->elements + e, *parent = g->elements + own->parent;
        int end = parent->indices, count = 0;
        parent->indices -= own->indices;
        for (int v = own->pivot; v >= 0; v = g->vertices[v].next_merged) count++;
        own->indices = end -= count;
        for (int v = own->pivot; v >= 0; v = g->vertices[v].next_merged) rank[v] = end++;
    }
}

int minimum_degree(int size, int blocks, const int *start, const int *members, int *rank) {
    const size_t n = (size_t)size + 1, entries = start[blocks];
    int *work = malloc((3 * n + 2 * entries) * sizeof(int)), made = blocks;
    Graph g = {.size = size, .blocks = blocks};
    g.vertices = calloc(n, sizeof(Vertex)), g.elements = calloc(blocks + n, sizeof(Element));
    int ok = work && g.vertices && g.elements;
    if (ok) {
        g.of_degree = work, g.of_hash = work + n, g.found = work + 2 * n;
        fill_graph(&g, start, memcpy(work + 3 * n, members, entries * sizeof(int)));
    }
    for (int eliminated = 0; ok && eliminated < size;) {
        while (g.of_degree[g.least] < 0) g.least++;
        int v = g.of_degree[g.least];
        Vertex *own = g.vertices + v;
        unfile_vertex(&g, v);
        if (own->exact) {
            eliminated += own->weight;
            ok = eliminate_vertex(&g, own, made++);
        } else {
            find_neighbours(&g, own);
            file_vertex(&g, v);
        }
    }
    for (int e = blocks; e < made; e++) absorb(&g, e, made);
    if (ok) rank_in_postorder(&g, made, rank);
    free(work), free(g.vertices), free(g.elements);
    return ok;
}
