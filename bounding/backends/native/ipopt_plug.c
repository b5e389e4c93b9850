/* Lets IPOPT use the factorisation of kkt.h.
 *
 * IPOPT loads a linear solver at run time by the names and arguments of HSL's MA27 (IpMa27TSolverInterface.cpp in its
 * source). Those have no room for a context, so each thread names its system beforehand. */
#include <stdlib.h>
#include <string.h>

#include "kkt.h"

/* Places in MA27's array of information, and values of its FLAG. */
enum { FLAG = 0, INTEGERS_NEEDED = 5, NEGATIVE_EIGENVALUES = 14, INFORMATION = 20 };
enum { FAILED = -1, SINGULAR = -5 };
enum { INTEGER_CONTROLS = 30, REAL_CONTROLS = 5 };

static _Thread_local Kkt current;

/* Until `kkt_end`, IPOPT's systems on this thread have these groups. The arrays must live that long. */
EXPORT void kkt_begin(int size, int groups, const int *slot, const int *tier) {
    current = (Kkt){.size = size, .groups = groups, .slot = slot, .tier = tier};
}

EXPORT void kkt_end(void) {
    kkt_forget(&current);
    current.size = 0;
}

EXPORT void ma27id(int *controls, double *real_controls) {
    memset(controls, 0, INTEGER_CONTROLS * sizeof(int)), memset(real_controls, 0, REAL_CONTROLS * sizeof(double));
}

EXPORT void ma27ad(const int *size, const int *entries, const int *first, const int *second, int *work,
                   const int *work_length, int *kept, int *more_work, int *steps, const int *given_order,
                   const int *controls, const double *real_controls, int *information, double *operations) {
    memset(information, 0, INFORMATION * sizeof(int));
    *steps = information[INTEGERS_NEEDED] = 1;
    if (*size != current.size || !kkt_plan(&current, *entries, first, second)) information[FLAG] = FAILED;
}

EXPORT void ma27bd(const int *size, const int *entries, const int *first, const int *second, const double *values,
                   const int *room, int *work, const int *work_length, int *kept, const int *steps, int *largest_front,
                   int *more_work, const int *controls, const double *real_controls, int *information) {
    memset(information, 0, INFORMATION * sizeof(int));
    *largest_front = 1;
    if (!current.tiles || *size != current.size || *entries != current.entries)
        information[FLAG] = FAILED;
    else if ((information[NEGATIVE_EIGENVALUES] = kkt_factor(&current, values)) < 0)
        information[FLAG] = SINGULAR;
}

EXPORT void ma27cd(const int *size, const double *values, const int *room, int *work, const int *work_length,
                   double *real_work, const int *largest_front, double *right_side, int *more_work, const int *steps,
                   const int *controls, const double *real_controls) {
    kkt_solve(&current, right_side);
}
