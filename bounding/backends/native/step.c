/* One predictor-corrector step of an infeasible primal-dual method. The caller decides when to stop. */
#include <string.h>

#include "newton.h"

/* bounding/backends/native/library.py mirrors this. `bound` and `ray` estimate the safe bounds on the cost and on zero.
 */
typedef struct {
    const double *q;
    double *x, *s, *z;
    double cost, bound, ray, infeasibility, mu, primal_step, dual_step;
} Iterate;

static const double SHORT_STEP = 0.62;
enum { MOST_PASSES = 10 };

static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }

/* The mean product of slacks and multipliers, after steps along ds and dz. */
INLINE double mean_product(const Problem *in, const Iterate *at, const double *ds, double a, const double *dz,
                           double b) {
    double sum = 0, degree = in->linear - in->equations;
    for (int row = in->equations; row < in->rows; row++) sum += (at->s[row] + a * ds[row]) * (at->z[row] + b * dz[row]);
    for (int cone = 0; cone < in->cones; cone++) degree += in->orders[cone];
    return sum / larger(degree, 1);
}

/* Fill in the iterate's figures, and the right-hand sides f and h that would remove its residuals. */
HOT static void measure(const Problem *in, Iterate *at, double *f, double *h) {
    double dual = 0;
    at->cost = at->bound = at->ray = at->infeasibility = 0;
    for (int k = 0; k < in->variables; k++) {
        f[k] = column_times(in, k, at->z);
        double p = in->p[k], slope = at->q[k] + f[k], x = at->x[k];
        double least = p > 0 ? smaller(larger(-slope / p, in->lo[k]), in->hi[k]) : slope > 0 ? in->lo[k] : in->hi[k];
        at->bound += (p * least / 2 + slope) * least;
        at->ray += f[k] * (f[k] > 0 ? in->lo[k] : in->hi[k]);
        at->cost += (p * x / 2 + at->q[k]) * x;
        f[k] = -slope - p * x;
    }
    for (int row = 0; row < in->rows; row++) {
        h[row] = in->b[row] - at->s[row] - row_times(in, row, at->x);
        at->infeasibility = larger(at->infeasibility, fabs(h[row]));
        dual += in->b[row] * at->z[row];
    }
    at->bound -= dual, at->ray -= dual;
    at->mu = mean_product(in, at, h, 0, h, 0);
}

typedef struct {
    Newton *system;
    const double *point, *direction;
    double longest;
} Ray;

HOT static void room_in_slice(void *context, int item, int thread) {
    const Ray *ray = context;
    const double *point = ray->point, *direction = ray->direction;
    const Problem *in = &ray->system->in;
    Slice *slice = ray->system->slices + item;
    Complex *work = ray->system->scratch[thread].work;
    double step = ray->longest;
    FOR_ROWS (slice, in->equations, in->linear) {
        if (point[row] + step * direction[row] < 0) step = -point[row] / direction[row];
    }
    FOR_CONES(ray->system, slice, step = longest_step(n, point + row, direction + row, step, work))
    slice->result = step;
}

/* The longest step, up to `step`, that stays in the cones. */
static double room(Newton *system, const double *point, const double *direction, double step) {
    on_slices(system, room_in_slice, &(Ray){system, point, direction, step});
    for (int k = 0; k < system->slice_count; k++) step = smaller(step, system->slices[k].result);
    return step;
}

typedef struct {
    Newton *system;
    double target, weight, *ds, *dz;
} Aim;

HOT static void aim_in_slice(void *context, int item, int thread) {
    const Aim *own = context;
    const Newton *system = own->system;
    const Slice *slice = system->slices + item;
    const double target = own->target, weight = own->weight, *ds = own->ds;
    double *dz = own->dz;
    Complex *work = system->scratch[thread].work;
    FOR_ROWS (slice, 0, system->in.equations) dz[row] = 0;
    FOR_ROWS (slice, system->in.equations, system->in.linear) {
        dz[row] = (target - weight * ds[row] * dz[row]) / system->s[row] - system->z[row];
    }
    FOR_CONES(system, slice, {
        unpack(n, dz + row, work + 2 * n * n);
        for (int k = 0; k < n * n; k++) dz[row + k] = -system->z[row + k];
        add_packed(n, target, system->s_inverse + row, dz + row);
        add_product(n, -weight, work + 2 * n * n, ds + row, system->s_inverse + row, dz + row, work);
    })
}

/* The change in z that leads to s z = target, allowing for `weight` times the product of the predictor's steps. */
static void aim(Newton *system, double target, double weight, double *ds, double *dz) {
    on_slices(system, aim_in_slice, &(Aim){system, target, weight, ds, dz});
}

/* The weights of the penalised equations. A multiplier changes by its weight times the residual, so they stay low while
 * that is large. Each grows with its own multiplier, and these span seven powers of ten: one weight for all would leave
 * some equations unmet, or drown the pivots of the others. */
static void set_penalties(const Problem *in, const Iterate *at, double *penalty) {
    double typical = 0;
    for (int row = in->penalised; row < in->equations; row++)
        typical += fabs(at->z[row]) / (in->equations - in->penalised);
    const double base = smaller(5e4 / larger(at->infeasibility, 1e-12), 2.5e8), least = larger(typical, 0.4);
    for (int row = 0; row < in->penalised; row++) penalty[row] = base * larger(fabs(at->z[row]), least);
}

EXPORT Newton *ipm_new(const Problem *problem) { return newton_new(problem); }

EXPORT void ipm_free(Newton *system) { newton_free(system); }

EXPORT int ipm_threads(const Newton *system) { return team_size(system->factor.team); }

/* For benchmarks: assemble and factor the system at the iterate, and return the operations of the elimination. */
EXPORT double ipm_factor(Newton *system, const Iterate *at) {
    double operations = 0;
    for (int k = 0; k < system->factor.count; k++) {
        const Front *front = system->factor.fronts + k;
        operations += front_operations(front->width, front->height - front->width);
    }
    set_penalties(&system->in, at, system->penalty);
    return newton_factor(system, at->s, at->z) ? operations : 0;
}

/* Call this after setting the iterate or its objective, and before `ipm_step`. */
EXPORT void ipm_start(Newton *system, Iterate *at) {
    measure(&system->in, at, system->vectors, system->vectors + system->in.variables);
}

/* Step towards a mean product of no less than `floor`. Returns 0, and leaves the iterate, if there is no step. */
EXPORT int ipm_step(Newton *system, Iterate *at, double floor) {
    const Problem *in = &system->in;
    double *f = system->vectors, *h = f + in->variables, *dx = h + in->rows, *ds = dx + in->variables;
    double *dz = ds + in->rows;
    set_penalties(in, at, system->penalty);
    if (!newton_factor(system, at->s, at->z)) return 0;

    for (int row = 0; row < in->rows; row++) dz[row] = row < in->equations ? 0 : -at->z[row];
    newton_solve(system, f, h, dx, ds, dz, 1);
    double primal = room(system, at->s, ds, 1), dual = room(system, at->z, dz, 1), least = smaller(primal, dual);
    double reached = larger(mean_product(in, at, ds, primal, dz, dual), 0) / at->mu;
    /* The exponent and the share of the way to the boundary follow SDPT3 (Toh, Todd and Tutuncu, 1999). */
    double sigma = smaller(pow(reached, larger(2, 3 * least * least)), 1), share = 0.85 + 0.14 * least;
    double target = larger(sigma * at->mu, floor);

    aim(system, target, floor >= at->mu ? 0 : least < 0.1 ? least : 1, ds, dz);
    newton_solve(system, f, h, dx, ds, dz, MOST_PASSES);
    primal = share * room(system, at->s, ds, 1 / share), dual = share * room(system, at->z, dz, 1 / share);
    if (smaller(primal, dual) < SHORT_STEP) {
        /* Correct again, for the products of the corrector's own steps, and keep whichever goes further. */
        size_t length = (in->variables + 2 * (size_t)in->rows) * sizeof(double);
        memcpy(dz + in->rows, dx, length);
        aim(system, target, 1, ds, dz);
        newton_solve(system, f, h, dx, ds, dz, MOST_PASSES);
        double along_s = share * room(system, at->s, ds, 1 / share),
               along_z = share * room(system, at->z, dz, 1 / share);
        if (along_s * along_z > primal * dual)
            primal = along_s, dual = along_z;
        else
            memcpy(dx, dz + in->rows, length);
    }
    if (!isfinite(mean_product(in, at, ds, primal, dz, dual))) return 0;

    for (int k = 0; k < in->variables; k++) at->x[k] += primal * dx[k];
    for (int row = 0; row < in->rows; row++) at->s[row] += primal * ds[row], at->z[row] += dual * dz[row];
    at->primal_step = primal, at->dual_step = dual;
    measure(in, at, f, h);
    return 1;
}
