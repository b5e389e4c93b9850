/* The values of the factors, and solves with them. */
#include "kkt.h"

#include <math.h>
#include <string.h>

/* Bunch and Parlett (1971) pivot on the diagonal if its largest entry is this share of the largest beside it. */
static const double DIAGONAL_SHARE = 0.64;

/* Find a `basis` T in which a pivot A is D = T' A T, with blocks of one or two places, and replace A with the inverse
 * of D. A is given by its lower triangle, and `left` has a bit for each place that is in use. Returns the count of
 * negative eigenvalues, or -1 if A is singular.
 *
 * The inverse of A itself would lose all digits where a limit binds, since that adds a huge term of rank one. */
INLINE int factor_pivot(Tile *pivot, Tile *basis, unsigned left) {
    Tile rest = *pivot;
    Lanes *a = rest.column, *inverse = pivot->column, *t = basis->column;
    int negative = 0;
    *pivot = *basis = (Tile){{{0}}};
    for (int j = 0; j < LANES; j++) {
        t[j][j] = 1;
        for (int i = j + 1; i < LANES; i++) a[i][j] = a[j][i];
    }
    while (left) {
        int p = 0, q = 0;
        double largest = 0;
        for (int j = 0; j < LANES; j++)
            for (int i = j; left >> j & 1 && i < LANES; i++) {
                const double size = fabs(a[j][i]) * (i == j ? 1 : DIAGONAL_SHARE);
                if (left >> i & 1 && size > largest) largest = size, p = j, q = i;
            }
        const double scale = 1 / (p == q ? a[p][p] : a[p][p] * a[q][q] - a[p][q] * a[p][q]);
        if (!(largest > 0) || !isfinite(scale)) return -1;
        /* A block of two places has one eigenvalue of each sign. */
        negative += p != q || scale < 0;
        const double pp = p == q ? scale : a[q][q] * scale, pq = p == q ? 0 : -a[p][q] * scale,
                     qq = p == q ? 0 : a[p][p] * scale;
        inverse[q][q] = qq, inverse[p][q] = inverse[q][p] = pq, inverse[p][p] = pp;
        left &= ~(1u << p | 1u << q);
        for (int j = 0; j < LANES; j++)
            if (left >> j & 1) {
                const double of_p = pp * a[p][j] + pq * a[q][j], of_q = pq * a[p][j] + qq * a[q][j];
                a[j] -= a[p] * of_p + a[q] * of_q, t[j] -= t[p] * of_p + t[q] * of_q;
            }
    }
    return negative;
}

/* out += sign a x */
INLINE void add_product(Lanes *out, double sign, const Tile *a, const Lanes *x) {
    Lanes sum = {0};
    for (int k = 0; k < LANES; k++) sum += a->column[k] * (*x)[k];
    *out += sum * sign;
}

/* out += sign a' x */
INLINE void add_transposed_product(Lanes *out, double sign, const Tile *a, const Lanes *x) {
    for (int k = 0; k < LANES; k++) {
        const Lanes terms = a->column[k] * *x;
        (*out)[k] += sign * ((terms[0] + terms[1]) + (terms[2] + terms[3]));
    }
}

INLINE Tile product(const Tile *a, const Tile *b) {
    Tile out = {{{0}}};
    for (int j = 0; j < LANES; j++) add_product(out.column + j, 1, a, b->column + j);
    return out;
}

/* out -= a b' */
INLINE void subtract_product(Tile *restrict out, const Tile *a, const Tile *b) {
    for (int j = 0; j < LANES; j++) {
        Lanes sum = out->column[j];
        for (int k = 0; k < LANES; k++) sum -= a->column[k] * b->column[k][j];
        out->column[j] = sum;
    }
}

HOT int kkt_factor(Kkt *system, const double *values) {
    const int *start = system->start, *row = system->row;
    Tile *tiles = memset(system->tiles, 0, start[system->groups] * sizeof(Tile));
    for (int k = 0; k < system->entries; k++) ((double *)tiles)[system->target[k]] += values[k];
    int negative = 0;
    for (int j = 0; j < system->groups; j++) {
        const int own = factor_pivot(tiles + start[j], system->bases + j, system->used[j]);
        if (own < 0) return -1;
        negative += own;
        for (int k = start[j] + 1; k < start[j + 1]; k++) tiles[k] = product(tiles + k, system->bases + j);
        for (int k = start[j] + 1; k < start[j + 1]; k++) {
            const Tile scaled = product(tiles + k, tiles + start[j]);
            for (int i = k, at = start[row[k]]; i < start[j + 1]; i++, at++) {
                while (row[at] < row[i]) at++;
                subtract_product(tiles + at, tiles + i, &scaled);
            }
            tiles[k] = scaled;
        }
    }
    return negative;
}

HOT void kkt_solve(Kkt *system, double *x) {
    const int *start = system->start, *row = system->row;
    const Tile *tiles = system->tiles;
    Lanes *vector = memset(system->vector, 0, system->groups * sizeof(Lanes));
    for (int k = 0; k < system->size; k++) ((double *)vector)[system->position[k]] = x[k];
    for (int j = 0; j < system->groups; j++) {
        Lanes own = {0};
        add_transposed_product(&own, 1, system->bases + j, vector + j);
        for (int k = start[j] + 1; k < start[j + 1]; k++) add_product(vector + row[k], -1, tiles + k, &own);
        vector[j] = (Lanes){0}, add_product(vector + j, 1, tiles + start[j], &own);
    }
    for (int j = system->groups - 1; j >= 0; j--) {
        Lanes own = vector[j];
        for (int k = start[j] + 1; k < start[j + 1]; k++) add_transposed_product(&own, -1, tiles + k, vector + row[k]);
        vector[j] = (Lanes){0}, add_product(vector + j, 1, system->bases + j, &own);
    }
    for (int k = 0; k < system->size; k++) x[k] = ((double *)vector)[system->position[k]];
}
