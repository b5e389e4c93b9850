/* Orders of integers. */
#ifndef SORTING_H
#define SORTING_H

#include <string.h>

#include "compiler.h"

/* For qsort and bsearch. */
static inline int rising(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* A stable counting sort, which replaces each key by its rank. The keys are under `range`. `tally` has one entry more
 * than that, and is zero before and after. */
INLINE void rank_keys(int *keys, int count, int range, int *tally) {
    for (int k = 0; k < count; k++) tally[keys[k] + 1]++;
    for (int k = 0; k < range; k++) tally[k + 1] += tally[k];
    for (int k = 0; k < count; k++) keys[k] = tally[keys[k]]++;
    memset(tally, 0, (range + 1) * sizeof(int));
}

#endif
