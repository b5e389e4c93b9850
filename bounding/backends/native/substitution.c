/* Solves with the factors. */
#include "ldl.h"

typedef struct {
    const Factor *f;
    double *x;
} Solving;

INLINE void gather(const Front *front, const double *x, double *part) {
    for (int i = 0; i < front->height; i++) part[i] = x[front->rows[i]];
    for (int i = front->height; i < whole_lanes(front->height); i++) part[i] = 0;
}

/* Solve with one front's columns of L, four at a time. */
INLINE void solve_forward(const Front *front, double *restrict part) {
    const size_t stride = whole_lanes(front->height);
    for (int c = 0; c < front->width; c += LANES) {
        const double *column[LANES];
        double known[LANES];
        for (int k = 0; k < LANES; k++) {
            column[k] = front->panel + (c + k < front->width ? c + k : c) * stride;
            known[k] = c + k < front->width ? part[c + k] : 0;
            for (int i = k + 1; i < LANES; i++) part[c + i] -= column[k][c + i] * known[k];
        }
        for (size_t i = c + LANES; i < stride; i += LANES) {
            Lanes sum = *(Lanes *)(part + i);
            for (int k = 0; k < LANES; k++) sum -= *(const Lanes *)(column[k] + i) * known[k];
            *(Lanes *)(part + i) = sum;
        }
    }
}

INLINE void solve_backward(const Front *front, double *restrict part) {
    const size_t stride = whole_lanes(front->height);
    for (int c = whole_lanes(front->width) - LANES; c >= 0; c -= LANES) {
        const double *column[LANES];
        Lanes sum[LANES] = {{0}};
        for (int k = 0; k < LANES; k++) column[k] = front->panel + (c + k < front->width ? c + k : c) * stride;
        for (size_t i = c + LANES; i < stride; i += LANES)
            for (int k = 0; k < LANES; k++) sum[k] += *(const Lanes *)(column[k] + i) * *(Lanes *)(part + i);
        for (int k = LANES - 1; k >= 0; k--) {
            double total = (sum[k][0] + sum[k][1]) + (sum[k][2] + sum[k][3]);
            for (int i = k + 1; i < LANES; i++) total += column[k][c + i] * part[c + i];
            if (c + k < front->width) part[c + k] -= total;
        }
    }
}

INLINE void forward(const Factor *f, const Front *front, double *x, double *part) {
    gather(front, x, part);
    solve_forward(front, part);
    for (int i = 0; i < front->width; i++) part[i] *= f->inverse_pivots[front->rows[i]];
    for (int i = 0; i < front->height; i++) x[front->rows[i]] = part[i];
}

INLINE void backward(const Front *front, double *x, double *part) {
    gather(front, x, part);
    solve_backward(front, part);
    for (int i = 0; i < front->width; i++) x[front->rows[i]] = part[i];
}

/* Subtrees change the same entries of the trunk. So each works on a copy, and leaves its changes in its root's update,
 * which the factors no longer need. */
HOT static void forward_in_subtree(void *context, int item, int thread) {
    const Solving *job = context;
    const Factor *f = job->f;
    const Front *first = f->fronts + f->subtrees[item].first, *root = f->fronts + f->subtrees[item].root;
    double *copy = f->scratch + thread * f->room;
    for (const Front *front = first; front <= root; front++)
        for (int i = 0; i < front->width; i++) copy[front->rows[i]] = job->x[front->rows[i]];
    for (int i = root->width; i < root->height; i++) copy[root->rows[i]] = 0;
    for (const Front *front = first; front <= root; front++) {
        forward(f, front, copy, copy + f->size);
        for (int i = 0; i < front->width; i++) job->x[front->rows[i]] = copy[front->rows[i]];
    }
    for (int i = root->width; i < root->height; i++) root->update[i - root->width] = copy[root->rows[i]];
}

HOT static void backward_in_subtree(void *context, int item, int thread) {
    const Solving *job = context;
    const Factor *f = job->f;
    for (int k = f->subtrees[item].root; k >= f->subtrees[item].first; k--)
        backward(f->fronts + k, job->x, f->scratch + thread * f->room);
}

HOT void ldl_solve(const Factor *f, double *x) {
    Solving job = {f, x};
    team_run(f->team, forward_in_subtree, &job, f->subtree_count);
    for (int k = 0; k < f->subtree_count; k++) {
        const Front *root = f->fronts + f->subtrees[k].root;
        for (int i = root->width; i < root->height; i++) x[root->rows[i]] += root->update[i - root->width];
    }
    for (int k = 0; k < f->count; k++)
        if (f->fronts[k].subtree < 0) forward(f, f->fronts + k, x, f->scratch);
    for (int k = f->count - 1; k >= 0; k--)
        if (f->fronts[k].subtree < 0) backward(f->fronts + k, x, f->scratch);
    team_run(f->team, backward_in_subtree, &job, f->subtree_count);
}
