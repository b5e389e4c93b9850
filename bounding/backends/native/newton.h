/* The Newton system of a conic program: minimise x'Px / 2 + q'x with Ax + s = b and s in a cone.
 *
 * The rows are equations, then dense inequalities, then other inequalities, then Hermitian matrices. The last two
 * kinds are condensed into P + A'HA, with H the HKM scaling: z / s for an inequality, and the Hermitian part of
 * Z . inv(S) for a matrix. The first two kinds stay as rows of the system, so that it stays sparse.
 *
 * The first equations are `penalised`: they cause no fill, and are condensed too, with a large `penalty` for H. A step
 * then misses them by dz / penalty, which the next step makes up, as in the proximal method of multipliers. This gives a
 * pivot to a variable that is in no cone, and needs no pivoting among equations that are nearly dependent. */
#ifndef NEWTON_H
#define NEWTON_H

#include "hermitian.h"
#include "ldl.h"

/* bounding/backends/native/library.py mirrors this. A is stored by rows. */
typedef struct {
    int variables, rows, penalised, equations, kept, linear, cones;
    const int *orders, *start, *column;
    const double *value, *p, *b, *lo, *hi;
    Gemm *gemm;
} Problem;

typedef struct {
    Problem in;
    Factor factor;
    /* The place of each variable, and then of each kept row, in the order of elimination. */
    int *position;
    /* A block is a penalised equation, one entry of a kept row, a condensed inequality or a cone, in that order. Its
     * `members` are the positions that it couples. Member m of a condensed block has the entries
     * entry_start[m] .. entry_start[m + 1] - 1 of A, each with a value and its row within the block. */
    int *block_start, *members, *entry_start, *entry_row, *cone_row;
    Complex *z_full, *s_inverse, *work;
    double *entry_value, *diagonal, *sign, *right, *scaling, *scratch, *spare, *vectors, penalty;
} Newton;

Newton *newton_new(const Problem *problem);
void newton_free(Newton *system);

/* Factor the system at (s, z). Returns 0 if s is not inside its cone. */
int newton_factor(Newton *system, const double *s, const double *z);

/* Solve P dx + A'dz = f, A dx + ds = h and dz + H ds = g, where g is the dz passed in. */
void newton_solve(Newton *system, const double *s, const double *z, const double *f, const double *h, double *dx,
                  double *ds, double *dz, int passes);

INLINE double row_times(const Problem *in, int row, const double *x) {
    double sum = 0;
    for (int k = in->start[row]; k < in->start[row + 1]; k++) sum += in->value[k] * x[in->column[k]];
    return sum;
}

/* out += factor A'z */
INLINE void add_transposed(const Problem *in, double factor, const double *z, double *out) {
    for (int row = 0; row < in->rows; row++) {
        double weight = factor * z[row];
        for (int k = in->start[row]; k < in->start[row + 1]; k++) out[in->column[k]] += in->value[k] * weight;
    }
}

#endif
