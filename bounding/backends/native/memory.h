/* Memory for arrays that may be large. */
#ifndef MEMORY_H
#define MEMORY_H

#include <stdlib.h>

#include "compiler.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

/* Like calloc. Linux is asked for huge pages, which spare most page faults and address look-ups. It is free to refuse.
 */
INLINE void *zeroed(size_t count, size_t size) {
    char *memory = calloc(count, size);
#ifdef MADV_HUGEPAGE
    const size_t huge = 1 << 21, skipped = -(uintptr_t)memory % huge;
    if (memory && count * size >= skipped + huge)
        madvise(memory + skipped, (count * size - skipped) / huge * huge, MADV_HUGEPAGE);
#endif
    return memory;
}

#endif
