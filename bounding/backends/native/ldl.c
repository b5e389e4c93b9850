/* The dense work on each front. */
#include "ldl.h"

#include <math.h>
#include <string.h>

/* Pivots are eliminated a STRIP of columns at a time, on a BAND of rows that stays in the cache. BLAS copies its
 * operands, which pays only for a product of WORTH_BLAS multiplications. Smaller fronts are not WORTH_SHARING. */
enum { STRIP = 64, BAND = 384, WORTH_BLAS = 1000000, WORTH_SHARING = 96 };

/* The work on one front. `scaled` keeps each column of the panel times its pivot. A job takes `span` rows or columns as
 * one item, and the columns from `first` to `end` are the current strip. */
typedef struct {
    const Factor *f;
    const Matrix *matrix;
    const Front *front;
    double *scaled;
    int span, first, end;
} Work;

INLINE int parts(int count, int span) { return (count + span - 1) / span; }

/* out -= a b', on `tall` lanes of rows and four columns, for a and b with `depth` columns that are `stride` apart. */
INLINE void subtract_tile(int tall, double *out, size_t out_stride, const double *a, const double *b, size_t stride,
                          int depth) {
    Lanes sum[3][LANES] = {{{0}}};
    for (int k = 0; k < depth; k++, a += stride, b += stride)
        for (int c = 0; c < LANES; c++)
            for (int i = 0; i < tall; i++) sum[i][c] += ((const Lanes *)a)[i] * b[c];
    for (int c = 0; c < LANES; c++)
        for (int i = 0; i < tall; i++) ((Lanes *)(out + c * out_stride))[i] -= sum[i][c];
}

/* The same on a block whose `rows` and `columns` are whole lanes. If `lower`, what lies above the diagonal may be left.
 */
INLINE void subtract_product(const Factor *f, double *out, int out_stride, const double *a, const double *b, int stride,
                             int rows, int columns, int depth, int lower) {
    if ((double)rows * columns * depth > WORTH_BLAS && columns > LANES && (!lower || rows >= 2 * columns)) {
        const double minus = -1, one = 1;
        f->gemm("N", "T", &rows, &columns, &depth, &minus, a, &stride, b, &stride, &one, out, &out_stride);
        return;
    }
    int i = 0;
    for (; depth && i + 3 * LANES <= rows; i += 3 * LANES)
        for (int c = 0; c < columns && (!lower || c < i + 3 * LANES); c += LANES)
            subtract_tile(3, out + (size_t)c * out_stride + i, out_stride, a + i, b + c, stride, depth);
    for (; depth && i < rows; i += LANES)
        for (int c = 0; c < columns && (!lower || c <= i); c += LANES)
            subtract_tile(1, out + (size_t)c * out_stride + i, out_stride, a + i, b + c, stride, depth);
}

/* Start some columns of a front with the matrix's diagonal, and with its children's updates. */
HOT static void open_columns(void *context, int item, int thread) {
    const Work *work = context;
    const Front *front = work->front;
    const int first = item * work->span, end = least(first + work->span, front->height), width = front->width;
    const size_t stride = whole_lanes(front->height), side = whole_lanes(front->height - width);
    if (first < width) memset(front->panel + first * stride, 0, (least(end, width) - first) * stride * sizeof(double));
    for (int c = first; c < least(end, width); c++)
        front->panel[c * (stride + 1)] = work->matrix->diagonal[front->rows[c]];
    /* The products also touch the padding, and the entries just above the diagonal. */
    for (int c = first > width ? first - width : 0; c < (end < front->height ? end - width : (int)side); c++) {
        size_t top = c / STRIP * STRIP;
        memset(front->update + c * side + top, 0, (side - top) * sizeof(double));
    }
    for (int k = front->first_child; k >= 0; k = work->f->fronts[k].next_sibling) {
        const Front *child = work->f->fronts + k;
        const int *place = child->in_parent, height = child->height;
        for (int c = child->width; c < height && place[c] < end; c++) {
            if (place[c] < first) continue;
            double *restrict out = front_column(front, place[c]);
            const double *restrict from = front_column(child, c);
            int i = c;
            for (; i + LANES <= height; i += LANES)
                if (place[i + LANES - 1] - place[i] == LANES - 1)
                    *(Lanes *)(out + place[i]) += *(const Lanes *)(from + i);
                else
                    for (int lane = i; lane < i + LANES; lane++) out[place[lane]] += from[lane];
            for (; i < height; i++) out[place[i]] += from[i];
        }
    }
}

/* Finish the rows from `top` to `bottom` of column c of the panel, which have taken the columns before `since`. */
INLINE void eliminate(const Work *work, int c, int since, int top, int bottom) {
    const Front *front = work->front;
    const size_t stride = whole_lanes(front->height);
    const int index = front->rows[c];
    double *restrict column = front->panel + c * stride, *restrict scaled = work->scaled + c * stride;
    for (int i = top; since < c && i < bottom; i += LANES) {
        Lanes sum = *(Lanes *)(column + i);
        for (int k = since; k < c; k++)
            sum -= *(const Lanes *)(front->panel + k * stride + i) * work->scaled[k * stride + c];
        *(Lanes *)(column + i) = sum;
    }
    if (top <= c) {
        /* Each pivot grows by about its rounding error, since refinement mends one that is too large, and not one that
         * is too small. One that is lost to cancellation even so is made huge, so that its unknown barely moves. */
        double lost = 1e-15 * work->matrix->magnitude(work->matrix->context, index);
        double sign = work->matrix->sign[index], pivot = column[c] + 0.3 * sign * lost;
        if (work->matrix->lost) work->matrix->lost[index] = !(pivot * sign > lost);
        if (!(pivot * sign > lost)) pivot = sign * (1e8 * (lost + fabs(pivot)) + 1e-8);
        work->f->inverse_pivots[index] = 1 / pivot;
        /* With zeros on and above the diagonal, the loops here and in the solves can take whole lanes. */
        for (int i = top; i <= c; i++) column[i] = 0;
    }
    const double inverse = work->f->inverse_pivots[index];
    for (int i = top; i < bottom; i += LANES) {
        *(Lanes *)(scaled + i) = *(Lanes *)(column + i);
        *(Lanes *)(column + i) *= inverse;
    }
}

/* Finish some rows of the current strip. Those that hold its pivots must come first. */
HOT static void eliminate_rows(const Work *work, int top, int bottom) {
    const int stride = whole_lanes(work->front->height), first = work->first, whole = work->end / LANES * LANES;
    double *panel = work->front->panel, *scaled = work->scaled;
    const size_t done = (size_t)first * stride;
    subtract_product(work->f, panel + done + top, stride, panel + top, scaled + first, stride, bottom - top,
                     whole - first, first, 0);
    for (int c = first; c < whole; c += LANES) {
        int from = top > c ? top : c;
        subtract_product(work->f, panel + (size_t)c * stride + from, stride, panel + done + from, scaled + done + c,
                         stride, bottom - from, LANES, c - first, 0);
        for (int k = c; k < c + LANES; k++) eliminate(work, k, c, from, bottom);
    }
    for (int k = whole; k < work->end; k++) eliminate(work, k, 0, top > whole ? top : whole, bottom);
}

static void eliminate_band(void *context, int item, int thread) {
    const Work *work = context;
    int top = whole_lanes(work->end) + item * work->span;
    eliminate_rows(work, top, least(top + work->span, whole_lanes(work->front->height)));
}

/* Take the panel's product out of some columns of the update: strip by strip near the diagonal, and at once under it.
 */
HOT static void update_columns(void *context, int item, int thread) {
    const Work *work = context;
    const Front *front = work->front;
    const int width = front->width, stride = whole_lanes(front->height), side = whole_lanes(front->height - width);
    const int first = item * work->span, end = least(first + work->span, side);
    const double *a = front->panel + width, *b = work->scaled + width;
    for (int c = first; c < end; c += STRIP)
        subtract_product(work->f, front->update + (size_t)c * side + c, side, a + c, b + c, stride,
                         (work->span > STRIP ? end : side) - c, least(STRIP, end - c), width, 1);
    if (work->span > STRIP)
        subtract_product(work->f, front->update + (size_t)first * side + end, side, a + end, b + first, stride,
                         side - end, end - first, width, 0);
}

static void factor_front(const Factor *f, const Matrix *matrix, const Front *front, int thread) {
    const int stride = whole_lanes(front->height), side = whole_lanes(front->height - front->width);
    const int shared = f->most_threads > 1 && front->subtree < 0 && stride >= WORTH_SHARING;
    const int shares = shared ? f->most_threads : 1;
    Team *team = shared ? f->team : NULL;
    Work work = {f, matrix, front, f->scratch + thread * f->room, shared ? STRIP / 2 : stride, 0, 0};
    team_run(team, open_columns, &work, parts(front->height, work.span));
    matrix->add(matrix->context, front, team, thread);
    for (; work.first < front->width; work.first += STRIP) {
        work.end = least(work.first + STRIP, front->width);
        const int below = stride - whole_lanes(work.end), apart = shared || below > BAND;
        eliminate_rows(&work, work.first, apart ? stride - below : stride);
        work.span = least(BAND, 3 * LANES * (below / (3 * LANES * shares) + 1));
        if (apart) team_run(team, eliminate_band, &work, parts(below, work.span));
    }
    work.span = STRIP * least(side / (STRIP * (shares + 4)) + 1, 4);
    team_run(team, update_columns, &work, parts(side, work.span));
}

static void factor_subtree(void *context, int item, int thread) {
    const Work *work = context;
    const Factor *f = work->f;
    for (int k = f->subtrees[item].first; k <= f->subtrees[item].root; k++)
        factor_front(f, work->matrix, f->fronts + k, thread);
}

void ldl_factor(const Factor *f, const Matrix *matrix) {
    team_run(f->team, factor_subtree, &(Work){.f = f, .matrix = matrix}, f->subtree_count);
    for (int k = 0; k < f->count; k++)
        if (f->fronts[k].subtree < 0) factor_front(f, matrix, f->fronts + k, 0);
}
