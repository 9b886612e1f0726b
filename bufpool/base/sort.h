/* Sorting with no system call and no allocation. glibc's qsort makes both for all but short arrays,
 * and its call of sysinfo can kill a sandboxed process. */
#ifndef BUFPOOL_BASE_SORT_H
#define BUFPOOL_BASE_SORT_H

#include <stddef.h>
#include <string.h>

#define SORT_LARGEST_ITEM 32

/* As qsort, for items of up to SORT_LARGEST_ITEM bytes. Shell's method. */
static inline void sort_items(void *items, size_t count, size_t size,
                              int (*compare)(const void *, const void *))
{
    char *first = items;
    for (size_t gap = count; gap > 1;) {
        gap = gap < 7 ? 1 : (gap / 7 * 3) | 1;
        for (size_t i = gap; i < count; i++) {
            _Alignas(max_align_t) char moving[SORT_LARGEST_ITEM];
            memcpy(moving, first + i * size, size);
            size_t at = i;
            for (; at >= gap && compare(first + (at - gap) * size, moving) > 0; at -= gap)
                memcpy(first + at * size, first + (at - gap) * size, size);
            memcpy(first + at * size, moving, size);
        }
    }
}

#endif
