/* Small Hermitian matrices. A packed one lists its diagonal, then sqrt(2) times the real parts above the diagonal,
 * row by row, then their imaginary parts. A full one is stored row by row. */
#ifndef HERMITIAN_H
#define HERMITIAN_H

#include <math.h>

#include "compiler.h"

#define ROOT_HALF 0.70710678118654752440

/* Runs a statement with `n` as a constant for the common orders, so that its loops unroll. */
#define WITH_ORDER(order, ...)   \
    switch (order) {             \
        case 2: {                \
            const int n = 2;     \
            __VA_ARGS__;         \
        } break;                 \
        case 3: {                \
            const int n = 3;     \
            __VA_ARGS__;         \
        } break;                 \
        case 4: {                \
            const int n = 4;     \
            __VA_ARGS__;         \
        } break;                 \
        default: {               \
            const int n = order; \
            __VA_ARGS__;         \
        } break;                 \
    }

typedef struct {
    double re, im;
} Complex;

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Complex scaled(Complex a, double b) { return (Complex){a.re * b, a.im * b}; }
INLINE Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }

INLINE void unpack(int n, const double *restrict packed, Complex *restrict full) {
    for (int i = 0, at = n, half = n * (n - 1) / 2; i < n; i++) {
        full[i * n + i] = (Complex){packed[i], 0};
        for (int j = i + 1; j < n; j++, at++) {
            full[i * n + j] = (Complex){packed[at] * ROOT_HALF, packed[at + half] * ROOT_HALF};
            full[j * n + i] = conjugate(full[i * n + j]);
        }
    }
}

/* packed += factor times the Hermitian part of `full`. */
INLINE void add_packed(int n, double factor, const Complex *restrict full, double *restrict packed) {
    for (int i = 0, at = n, half = n * (n - 1) / 2; i < n; i++) {
        packed[i] += factor * full[i * n + i].re;
        for (int j = i + 1; j < n; j++, at++) {
            packed[at] += factor * ROOT_HALF * (full[i * n + j].re + full[j * n + i].re);
            packed[at + half] += factor * ROOT_HALF * (full[i * n + j].im - full[j * n + i].im);
        }
    }
}

INLINE void multiply(int n, const Complex *restrict a, const Complex *restrict b, Complex *restrict out) {
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) out[i * n + j] = times(a[i * n], b[j]);
        for (int k = 1; k < n; k++)
            for (int j = 0; j < n; j++) out[i * n + j] = plus(out[i * n + j], times(a[i * n + k], b[k * n + j]));
    }
}

/* out += factor times the Hermitian part of (left middle right). `work` holds two matrices. */
INLINE void add_product(int n, double factor, const Complex *left, const double *middle, const Complex *right,
                        double *out, Complex *work) {
    unpack(n, middle, work);
    multiply(n, left, work, work + n * n);
    multiply(n, work + n * n, right, work);
    add_packed(n, factor, work, out);
}

/* Whether the matrix is positive definite. If so it becomes U* D U, with 1 / D on the diagonal and D U above. */
INLINE int decompose(int n, Complex *a) {
    for (int k = 0; k < n; k++) {
        if (!(a[k * n + k].re > 0)) return 0;
        double inverse = a[k * n + k].re = 1 / a[k * n + k].re;
        for (int i = k + 1; i < n; i++) {
            Complex weight = scaled(conjugate(a[k * n + i]), inverse);
            for (int j = i; j < n; j++) a[i * n + j] = minus(a[i * n + j], times(weight, a[k * n + j]));
        }
    }
    return 1;
}

/* The inverse of a packed matrix, if that is positive definite. */
INLINE int invert(int n, const double *packed, Complex *restrict inverse, Complex *restrict work) {
    unpack(n, packed, work);
    if (!decompose(n, work)) return 0;
    for (int i = n - 1; i >= 0; i--)
        for (int j = n - 1; j >= i; j--) {
            Complex sum = {i == j, 0};
            for (int k = i + 1; k < n; k++) sum = minus(sum, times(work[i * n + k], inverse[k * n + j]));
            sum = scaled(sum, work[i * n + i].re);
            if (i == j) sum.im = 0;
            inverse[i * n + j] = sum, inverse[j * n + i] = conjugate(sum);
        }
    return 1;
}

INLINE int inside(int n, const double *point, const double *direction, double step, Complex *work) {
    double *moved = (double *)(work + n * n);
    for (int k = 0; k < n * n; k++) moved[k] = point[k] + step * direction[k];
    unpack(n, moved, work);
    return decompose(n, work);
}

/* The longest step, up to `step` and to about 1%, that keeps a matrix positive definite. */
INLINE double longest_step(int n, const double *point, const double *direction, double step, Complex *work) {
    if (inside(n, point, direction, step, work)) return step;
    do step *= 0.75;
    while (step > 1e-12 && !inside(n, point, direction, step, work));
    for (double more = step / 6; more > 0.005 * step; more /= 2)
        if (inside(n, point, direction, step + more, work)) step += more;
    return step;
}

INLINE size_t table_size(size_t n) { return 8 * n * (n * (n - 1) / 2); }

/* For X with entries at (k, l) alone, entry (i, j) of Z X Y + Y X Z is made of a = Z_ik Y_lj + Y_ik Z_lj and of the
 * same with k and l swapped, b. The tables list each factor along the packed entries (i, j), for long inner loops. */
INLINE void product_tables(int n, const Complex *restrict z, const Complex *restrict y, double *restrict tables) {
    const int half = n * (n - 1) / 2;
    for (int k = 0; k < n; k++) {
        double *table = tables + (size_t)8 * k * half;
        for (int i = 0, at = 0; i < n; i++)
            for (int j = i + 1; j < n; j++, at++) {
                const Complex factors[] = {z[i * n + k], y[i * n + k], y[k * n + j], z[k * n + j]};
                for (int t = 0; t < 4; t++)
                    table[2 * t * half + at] = factors[t].re, table[(2 * t + 1) * half + at] = factors[t].im;
            }
    }
}

/* The map from packed X to the packed Hermitian part of Z X Y has a symmetric matrix of order n^2. This fills in its
 * columns for the entries in row k of X. */
INLINE void product_columns(int n, int k, const Complex *restrict z, const Complex *restrict y,
                            const double *restrict tables, double *restrict out) {
    const int half = n * (n - 1) / 2, size = n * n;
#define FACTOR(table, t) ((Complex){table[2 * t * half + at], table[(2 * t + 1) * half + at]})
#define TERM(k, l) plus(times(FACTOR(k, 0), FACTOR(l, 2)), times(FACTOR(k, 1), FACTOR(l, 3)))
    const double *restrict of_k = tables + (size_t)8 * k * half;
    double *restrict own = out + (size_t)k * size;
    for (int i = 0; i < n; i++) own[i] = times(z[i * n + k], y[k * n + i]).re;
#pragma omp simd
    for (int at = 0; at < half; at++) {
        Complex a = TERM(of_k, of_k);
        own[n + at] = ROOT_HALF * a.re, own[n + half + at] = ROOT_HALF * a.im;
    }
    for (int l = k + 1, column = n + k * (2 * n - k - 1) / 2; l < n; l++, column++) {
        const double *restrict of_l = tables + (size_t)8 * l * half;
        double *restrict real = out + (size_t)column * size, *restrict imaginary = real + (size_t)half * size;
        for (int i = 0; i < n; i++) {
            Complex a = plus(times(z[i * n + k], y[l * n + i]), times(y[i * n + k], z[l * n + i]));
            real[i] = ROOT_HALF * a.re, imaginary[i] = -ROOT_HALF * a.im;
        }
#pragma omp simd
        for (int at = 0; at < half; at++) {
            Complex a = TERM(of_k, of_l), b = TERM(of_l, of_k);
            real[n + at] = 0.5 * (a.re + b.re), real[n + half + at] = 0.5 * (a.im + b.im);
            imaginary[n + at] = 0.5 * (b.im - a.im), imaginary[n + half + at] = 0.5 * (a.re - b.re);
        }
    }
#undef TERM
#undef FACTOR
}

#endif
