/* The Newton system of a conic program: minimise x'Px / 2 + q'x with Ax + s = b and s in a cone.
 *
 * The rows are equations, then dense inequalities, then other inequalities, then Hermitian matrices. The last two
 * kinds are condensed into P + A'HA, with H the HKM scaling: z / s for an inequality, and the Hermitian part of
 * Z . inv(S) for a matrix. The first two kinds stay as rows of the system, so that it stays sparse.
 *
 * The first equations are `penalised`: they cause no fill, and are condensed too, with a large `penalty` for H. A step
 * then misses them by dz / penalty, which the next step makes up, as in the proximal method of multipliers. This gives
 * a pivot to a variable that is in no cone, and needs no pivoting among equations that are nearly dependent. */
#ifndef NEWTON_H
#define NEWTON_H

#include "hermitian.h"
#include "ldl.h"

/* bounding/backends/native/library.py mirrors this. A is stored by rows, and again by columns. The work is cut up for
 * `most_threads`, however many `threads` take it, so that every sum has one order and the answer one set of bits. */
typedef struct {
    int variables, rows, penalised, equations, kept, linear, cones, threads, most_threads;
    const int *orders, *start, *column, *column_start, *row;
    const double *value, *column_value, *p, *b, *lo, *hi;
    Gemm *gemm;
} Problem;

/* A thread's share of the work on vectors. It runs from this `row`, `cone` and `variable` to those of the next slice.
 */
typedef struct {
    int row, cone, variable;
    double result;
} Slice;

/* One thread's memory for the work on a cone. */
typedef struct {
    Complex *work;
    double *scaling, *tables, *columns;
} Scratch;

/* Where a block comes from: its first `row`, and for a kept row the `entry` of A, or for a cone its `order`. */
typedef struct {
    int row;
    union {
        int entry, order;
    };
} Source;

typedef struct {
    Problem in;
    Factor factor;
    /* The place of each variable, and then of each kept row, in the order of elimination. */
    int *position;
    /* A block is a penalised equation, one entry of a kept row, a condensed inequality or a cone. The blocks are stored
     * in the order in which the factorisation takes them. A block's `members` are the positions that it couples. Member
     * m has the entries entry_start[m] .. entry_start[m + 1] - 1 of A, each with a value and its row within the block.
     */
    Source *sources;
    int *block_start, *members, *entry_start, *entry_row, *cone_row;
    /* What each member has added to the diagonal. The members at one position are chained from `first_member`. */
    double *added;
    int *first_member, *next_member;
    int slice_count;
    Slice *slices;
    Scratch *scratch;
    /* The iterate at which the system is factored. */
    const double *s, *z;
    Complex *z_full, *s_inverse;
    double *entry_value, *diagonal, *sign, *right, *spare, *vectors, *penalty;
} Newton;

Newton *newton_new(const Problem *problem);
void newton_free(Newton *system);

/* Factor the system at (s, z). Returns 0 if s is not inside its cone. */
int newton_factor(Newton *system, const double *s, const double *z);

/* Solve P dx + A'dz = f, A dx + ds = h and dz + H ds = g, where g is the dz passed in. */
void newton_solve(Newton *system, const double *f, const double *h, double *dx, double *ds, double *dz, int passes);

/* The assembly fetches a block's weights this many blocks ahead, so `sources` has as many spare entries. */
enum { FETCH_AHEAD = 8 };

/* The unknown of the system that is a kept row's multiplier. */
INLINE int unknown_of(const Problem *in, int row) { return in->variables + row - in->penalised; }

INLINE double row_times(const Problem *in, int row, const double *x) {
    double sum = 0;
    for (int k = in->start[row]; k < in->start[row + 1]; k++) sum += in->value[k] * x[in->column[k]];
    return sum;
}

INLINE double column_times(const Problem *in, int column, const double *z) {
    double sum = 0;
    for (int k = in->column_start[column]; k < in->column_start[column + 1]; k++)
        sum += in->column_value[k] * z[in->row[k]];
    return sum;
}

INLINE void on_slices(Newton *system, Job *job, void *context) {
    team_run(system->factor.team, job, context, system->slice_count);
}

/* Runs a statement for each `row` of a slice that lies from `first` to before `end`. */
#define FOR_ROWS(slice, first, end) \
    for (int row = (slice)->row > (first) ? (slice)->row : (first); row < (end) && row < (slice)[1].row; row++)

/* Runs a statement for each cone of a slice, with its first `row` and its order `n`. */
#define FOR_CONES(system, slice, ...)                                \
    for (int cone = (slice)->cone; cone < (slice)[1].cone; cone++) { \
        const int row = (system)->cone_row[cone];                    \
        WITH_ORDER((system)->in.orders[cone], __VA_ARGS__)           \
    }

#endif
