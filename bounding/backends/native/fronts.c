/* The plan of a factorisation: its tree of fronts, and their memory. */
#include <stdlib.h>
#include <string.h>

#include "ldl.h"
#include "memory.h"
#include "sorting.h"

/* A chain of columns with one pattern. It has eliminated the first `width` of its `height` rows. Once merged `into`
 * another, it is part of that one's front. `pivots` counts its own columns and those merged into it. */
typedef struct {
    int64_t rows;
    int width, height, parent, next_waiting, into, pivots, first_child, next_sibling, number;
} Supernode;

typedef struct {
    int count, *rows, *of_column;
    int64_t used, capacity;
    Supernode *nodes;
} Tree;

static int add_supernode(Tree *tree, int *rows, int height) {
    if (tree->used + height > tree->capacity) {
        int *grown = realloc(tree->rows, (tree->capacity = 2 * (tree->used + height)) * sizeof(int));
        if (!grown) return -1;
        tree->rows = grown;
    }
    qsort(rows, height, sizeof(int), rising);
    memcpy(tree->rows + tree->used, rows, height * sizeof(int));
    tree->nodes[tree->count] = (Supernode){.rows = tree->used, .height = height, .parent = -1, .first_child = -1};
    tree->used += height;
    return tree->count++;
}

/* Column j has the rows of the blocks that start at it, and the remaining rows of the supernodes that wait for it. If
 * one of those supernodes has them all, the column joins it. */
static int find_supernodes(Tree *tree, int size, int blocks, const int *start, const int *members, int *work) {
    int *first_block = work, *waiting = work + size, *mark = work + 2 * size, *found = work + 3 * size;
    int *next_block = work + 4 * size;
    for (int j = 0; j < size; j++) first_block[j] = waiting[j] = mark[j] = -1;
    for (int b = 0; b < blocks; b++)
        if (start[b] < start[b + 1]) next_block[b] = first_block[members[start[b]]], first_block[members[start[b]]] = b;
    for (int j = 0; j < size; j++) {
        Supernode *nodes = tree->nodes;
        int count = 1, own = waiting[j];
        if (own < 0 || nodes[own].next_waiting >= 0 || first_block[j] >= 0) {
            found[0] = mark[j] = j;
            for (int b = first_block[j]; b >= 0; b = next_block[b])
                for (int k = start[b]; k < start[b + 1]; k++)
                    if (mark[members[k]] != j) mark[found[count++] = members[k]] = j;
            for (int child = waiting[j]; child >= 0; child = nodes[child].next_waiting) {
                const int *rows = tree->rows + nodes[child].rows;
                for (int k = nodes[child].width; k < nodes[child].height; k++)
                    if (mark[rows[k]] != j) mark[found[count++] = rows[k]] = j;
            }
            while (own >= 0 && nodes[own].height - nodes[own].width < count) own = nodes[own].next_waiting;
            if (own < 0 && (own = add_supernode(tree, found, count)) < 0) return 0;
            for (int child = waiting[j]; child >= 0; child = nodes[child].next_waiting)
                if (child != own) nodes[child].parent = own;
        }
        Supernode *node = nodes + (tree->of_column[j] = own);
        if ((node->pivots = ++node->width) < node->height) {
            int next = tree->rows[node->rows + node->width];
            node->next_waiting = waiting[next], waiting[next] = own;
        }
    }
    return 1;
}

/* The rough nanoseconds that a front takes in one step: to eliminate, to pass its update on, and in the solves. */
static double front_time(double width, double below) {
    double flops = front_operations(width, below);
    return 150 + 0.04 * flops + 0.6 * below * below + 12 * below + 1.6 * width * (below + width / 2);
}

static int last_column(const Tree *tree, int node) {
    return tree->rows[tree->nodes[node].rows + tree->nodes[node].width - 1];
}

/* Merge a supernode into its parent where to factor some zeros is quicker than to pass an update on. */
static void merge_supernodes(Tree *tree, int size) {
    Supernode *nodes = tree->nodes;
    for (int j = 0; j < size; j++) {
        int own = tree->of_column[j];
        if (last_column(tree, own) != j) continue;
        Supernode *node = nodes + own, *parent = node->parent < 0 ? NULL : nodes + node->parent;
        node->into = own;
        if (!parent) continue;
        int below = parent->height - parent->width;
        double apart = front_time(node->pivots, node->height - node->width) + front_time(parent->pivots, below);
        if (front_time(node->pivots + parent->pivots, below) < apart)
            node->into = node->parent, parent->pivots += node->pivots;
    }
    for (int j = size - 1; j >= 0; j--) {
        int own = tree->of_column[j];
        if (last_column(tree, own) != j) continue;
        Supernode *node = nodes + own;
        node->into = nodes[node->into].into;
        if (node->into == own && node->parent >= 0) {
            Supernode *parent = nodes + (node->parent = nodes[node->parent].into);
            node->next_sibling = parent->first_child, parent->first_child = own;
        }
    }
}

/* Number the supernodes that are left in postorder, and return their count. */
static int number_fronts(Tree *tree) {
    Supernode *nodes = tree->nodes;
    int count = 0;
    for (int root = 0; root < tree->count; root++)
        for (int at = nodes[root].parent < 0 ? root : -1; at >= 0;) {
            int child = nodes[at].first_child;
            if (child >= 0)
                nodes[at].first_child = nodes[child].next_sibling, at = child;
            else
                nodes[at].number = count++, at = nodes[at].parent;
        }
    return count;
}

static Front *front_of(const Factor *f, const Tree *tree, int column) {
    return f->fronts + tree->nodes[tree->nodes[tree->of_column[column]].into].number;
}

/* Give each front its rows, its children and its blocks, and find where the rows of those lie in it. */
static int fill_fronts(Factor *f, const Tree *tree, int blocks, const int *start, const int *members, int *place) {
    size_t total = 1;
    for (int k = 0; k < tree->count; k++) {
        const Supernode *node = tree->nodes + k;
        if (node->into == k) total += 2 * (size_t)(node->pivots + node->height - node->width);
    }
    int *rows = f->rows = malloc(total * sizeof(int));
    if (!rows) return 0;
    for (int k = 0; k < tree->count; k++) {
        const Supernode *node = tree->nodes + k;
        if (node->into != k) continue;
        int below = node->height - node->width, height = node->pivots + below;
        f->fronts[node->number] = (Front){0, height, -1, -1, -1, -1, rows, rows + height, NULL, NULL};
        memcpy(rows + node->pivots, tree->rows + node->rows + node->width, below * sizeof(int));
        rows += 2 * height;
    }
    for (int j = 0; j < f->size; j++) {
        Front *front = front_of(f, tree, j);
        front->rows[front->width++] = j;
    }
    for (int b = blocks - 1; b >= 0; b--)
        if (start[b] < start[b + 1]) {
            Front *front = front_of(f, tree, members[start[b]]);
            f->next_block[b] = front->first_block, front->first_block = b;
        }
    for (int k = 0; k < f->count; k++) {
        Front *front = f->fronts + k;
        for (int i = 0; i < front->height; i++) place[front->rows[i]] = i;
        for (int b = front->first_block; b >= 0; b = f->next_block[b])
            for (int i = start[b]; i < start[b + 1]; i++) f->places[i] = place[members[i]];
        for (int c = front->first_child; c >= 0; c = f->fronts[c].next_sibling)
            for (int i = f->fronts[c].width; i < f->fronts[c].height; i++)
                f->fronts[c].in_parent[i] = place[f->fronts[c].rows[i]];
        if (front->width < front->height) {
            Front *parent = front_of(f, tree, front->rows[front->width]);
            front->next_sibling = parent->first_child, parent->first_child = k;
        }
    }
    return 1;
}

static int slowest_first(const void *a, const void *b) {
    const Subtree *one = a, *other = b;
    return one->time != other->time ? (one->time < other->time ? 1 : -1) : one->root - other->root;
}

/* Find the largest subtrees of which each is a small part of a thread's work. Work for one thread needs none. */
static int find_subtrees(Factor *f) {
    Subtree *under = f->subtrees = calloc(f->count + 1, sizeof(Subtree));
    if (!under || f->most_threads == 1) return under != NULL;
    double total = 0;
    for (int k = 0; k < f->count; k++) {
        const Front *front = f->fronts + k;
        under[k] = (Subtree){k, k, front_time(front->width, front->height - front->width)};
        total += under[k].time;
        for (int c = front->first_child; c >= 0; c = f->fronts[c].next_sibling) {
            under[k].time += under[c].time;
            if (under[c].first < under[k].first) under[k].first = under[c].first;
        }
    }
    /* The list grows from the end of the array, over entries that have been read. */
    Subtree *found = under + f->count;
    for (int k = f->count - 1; k >= 0; k--)
        if (under[k].time < total / (4 * f->most_threads)) *--found = under[k], k = found->first;
    f->subtree_count = under + f->count - found;
    memmove(under, found, f->subtree_count * sizeof(Subtree));
    qsort(under, f->subtree_count, sizeof(Subtree), slowest_first);
    for (int n = 0; n < f->subtree_count; n++)
        for (int k = under[n].first; k <= under[n].root; k++) f->fronts[k].subtree = n;
    return 1;
}

static size_t panel_size(const Front *front) { return (size_t)whole_lanes(front->height) * front->width; }

static size_t update_size(const Front *front) {
    size_t side = whole_lanes(front->height - front->width);
    return side * side;
}

/* The updates of a subtree, or of the trunk, wait on two stacks that grow towards each other. A front uses the one that
 * its children do not. This returns the `size` that they need, and places them if given their `memory`. */
static size_t stack_updates(Factor *f, int subtree, const int *side, double *memory, size_t size) {
    const Subtree range = subtree < 0 ? (Subtree){0, f->count - 1, 0} : f->subtrees[subtree];
    size_t used[2] = {0, 0}, most = 0;
    for (int k = range.first; k <= range.root; k++) {
        Front *front = f->fronts + k;
        if (front->subtree != subtree) continue;
        used[side[k]] += update_size(front);
        if (memory) front->update = memory + (side[k] ? size - used[1] : used[0] - update_size(front));
        if (used[0] + used[1] > most) most = used[0] + used[1];
        for (int c = front->first_child; c >= 0; c = f->fronts[c].next_sibling)
            if (f->fronts[c].subtree == subtree) used[side[c]] -= update_size(f->fronts + c);
    }
    return most;
}

static int allocate_fronts(Factor *f, int *side) {
    size_t total = LANES, stacked = 0;
    memset(side, 0, f->count * sizeof(int));
    f->room = 2 * (size_t)whole_lanes(f->size);
    for (int k = f->count - 1; k >= 0; k--) {
        const Front *front = f->fronts + k;
        for (int c = front->first_child; c >= 0; c = f->fronts[c].next_sibling) side[c] = !side[k];
        total += panel_size(front);
        if (panel_size(front) > f->room) f->room = panel_size(front);
    }
    for (int n = -1; n < f->subtree_count; n++) stacked += stack_updates(f, n, side, NULL, 0);
    f->room += 2 * LANES;
    f->values = zeroed(total, sizeof(double)), f->scratch = zeroed(f->threads * f->room, sizeof(double));
    f->stack = zeroed(stacked + f->size + 1, sizeof(double));
    if (!f->values || !f->scratch || !f->stack) return 0;
    /* `front_column` points before the start of an update. */
    double *memory = f->stack + f->size;
    for (int n = -1; n < f->subtree_count; n++)
        memory += stack_updates(f, n, side, memory, stack_updates(f, n, side, NULL, 0));
    total = 0;
    for (int k = 0; k < f->count; k++) f->fronts[k].panel = f->values + total, total += panel_size(f->fronts + k);
    return 1;
}

int ldl_plan(Factor *f, int size, int blocks, const int *start, const int *members, Gemm *gemm, int threads,
             int most_threads) {
    size_t n = size + 1;
    *f = (Factor){
        .size = size, .gemm = gemm, .threads = threads, .most_threads = most_threads, .team = team_new(threads)};
    f->next_block = calloc(blocks + 1, sizeof(int)), f->places = calloc(start[blocks] + 1, sizeof(int));
    f->inverse_pivots = calloc(n, sizeof(double));
    Tree tree = {.of_column = malloc(n * sizeof(int)), .nodes = malloc(n * sizeof(Supernode))};
    int *work = malloc((4 * n + blocks) * sizeof(int));
    int ok = f->next_block && f->places && f->inverse_pivots && tree.of_column && tree.nodes && work &&
             find_supernodes(&tree, size, blocks, start, members, work);
    if (ok) {
        merge_supernodes(&tree, size);
        f->count = number_fronts(&tree);
        ok = (f->fronts = calloc(f->count + 1, sizeof(Front))) && fill_fronts(f, &tree, blocks, start, members, work) &&
             find_subtrees(f) && allocate_fronts(f, work);
    }
    free(work), free(tree.of_column), free(tree.nodes), free(tree.rows);
    return ok;
}

void ldl_free(Factor *f) {
    void *owned[] = {f->fronts, f->rows,    f->next_block,     f->places,  f->values,
                     f->stack,  f->scratch, f->inverse_pivots, f->subtrees};
    team_free(f->team);
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) free(owned[k]);
}
