/* Sparse L D L' factors of the symmetric indefinite systems of a local solve, with pivots of four unknowns.
 *
 * The caller puts the unknowns into groups of up to four, such as a bus's magnitude, angle and two prices. Such a pivot
 * is regular where the power flow's own Jacobian is, whatever the curvature. So the order can be fixed beforehand, and
 * each operation is a product of small dense tiles. */
#ifndef KKT_H
#define KKT_H

#include "compiler.h"

/* Stored by columns. */
typedef struct {
    Lanes column[LANES];
} Tile;

/* Unknown k has the place slot[k] % LANES in the group slot[k] / LANES. Groups of a lower `tier` are eliminated first.
 *
 * Column j of the factors has the tiles start[j] .. start[j + 1] - 1, in the rows `row`. The first is the inverse of D,
 * and all are in the pivot's basis. `position` is an unknown's place in the order of elimination, and `target` an
 * entry's among the tiles. */
typedef struct {
    int size, groups, entries;
    const int *slot, *tier;
    int *position, *start, *row;
    size_t *target;
    unsigned char *used;
    Tile *tiles, *bases;
    Lanes *vector;
} Kkt;

/* Entry k is at (first[k] - 1, second[k] - 1), in either triangle. Repeats add up. Returns 0 when out of memory. */
int kkt_plan(Kkt *system, int entries, const int *first, const int *second);
void kkt_forget(Kkt *system);

/* Returns the count of negative eigenvalues, or -1 if a pivot is singular. */
int kkt_factor(Kkt *system, const double *values);
void kkt_solve(Kkt *system, double *x);

#endif
