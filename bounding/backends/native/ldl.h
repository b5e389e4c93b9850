/* Sparse L D L' factors of a quasi-definite matrix, by the multifrontal method and without pivoting.
 *
 * The matrix is a sum of dense blocks. Each node of the elimination tree has a dense front, to which the caller adds
 * that node's blocks when asked. So the matrix itself is never stored.
 *
 * With several threads, each takes whole subtrees, and then all share each front of the trunk that joins those.
 * One thread does the same pieces of work in turn, and so gets the same bits. */
#ifndef LDL_H
#define LDL_H

#include "compiler.h"
#include "team.h"

typedef void Gemm(const char *, const char *, const int *, const int *, const int *, const double *, const double *,
                  const int *, const double *, const int *, const double *, double *, const int *);

/* A front has `height` rows, of which it eliminates the first `width`. Its columns of L form the `panel`. The rest is
 * the `update` that it passes to its parent, in whose front row k has the place `in_parent[k]`. Both are stored by
 * columns that are padded to whole lanes, and only their lower triangles count. `subtree` is -1 in the trunk. */
typedef struct {
    int width, height, first_child, next_sibling, first_block, subtree;
    int *rows, *in_parent;
    double *panel, *update;
} Front;

/* The fronts from `first` to `root`, and the rough nanoseconds that they take. */
typedef struct {
    int first, root;
    double time;
} Subtree;

/* The fronts are in postorder, and the subtrees in order of falling time. `places` gives each member of a block its
 * place in the block's front. Each thread has `room` doubles of `scratch`. */
typedef struct {
    int size, count, subtree_count, threads, most_threads;
    Front *fronts;
    Subtree *subtrees;
    int *rows, *next_block, *places;
    double *values, *stack, *scratch, *inverse_pivots;
    size_t room;
    Gemm *gemm;
    Team *team;
} Factor;

/* Block k has the indices members[start[k]] .. members[start[k + 1] - 1], in rising order. Indices are eliminated in
 * an order equivalent to the rising one. Returns 0 when out of memory. */
int ldl_plan(Factor *f, int size, int blocks, const int *start, const int *members, Gemm *gemm, int threads,
             int most_threads);
void ldl_free(Factor *f);

/* `add` adds a front's blocks to it, and may share that work with the `team`. `diagonal` is added too. Pivot k should
 * have the sign of sign[k]. `magnitude` gives a diagonal entry before any elimination, once its blocks have been added,
 * to tell when a pivot has been lost to cancellation. `lost` gets a flag for each pivot, unless it is NULL. */
typedef struct {
    void *context;
    void (*add)(void *context, const Front *front, Team *team, int thread);
    double (*magnitude)(const void *context, int index);
    const double *diagonal, *sign;
    char *lost;
} Matrix;

void ldl_factor(const Factor *f, const Matrix *matrix);
void ldl_solve(const Factor *f, double *x);

/* The floating-point operations that eliminate `width` columns with this many rows `below` them. */
INLINE double front_operations(double width, double below) {
    return width * (width * width / 3 + width * below + below * below);
}

/* The entry (i, column) of a front, for i >= column, is at index i of this. */
INLINE double *front_column(const Front *front, int column) {
    if (column < front->width) return front->panel + (size_t)column * whole_lanes(front->height);
    return front->update + (size_t)(column - front->width) * whole_lanes(front->height - front->width) - front->width;
}

#endif
