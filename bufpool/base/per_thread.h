/* One zeroed record for each thread that asks. A record outlives its thread, and goes to the next
 * that gets the same number. */
#ifndef BUFPOOL_BASE_PER_THREAD_H
#define BUFPOOL_BASE_PER_THREAD_H

#include "bufpool/base/thread.h"

#include <stddef.h>

#define CACHE_LINE 64

/* Start from all zeros. */
typedef struct per_thread {
    _Atomic unsigned end;                         /* no record has a number as high */
    void *_Atomic records[THREAD_UNNUMBERED + 1]; /* the first and last stay NULL */
} per_thread;

static inline void *per_thread_at(const per_thread *set, unsigned number)
{
    return atomic_load_explicit(&set->records[number], memory_order_acquire);
}

/* Makes no call, and so may give NULL although the thread has a record. */
static inline void *per_thread_quickly(const per_thread *set)
{
    return per_thread_at(set, thread_number_quickly());
}

static inline void *per_thread_own(const per_thread *set)
{
    return per_thread_at(set, thread_number());
}

/* NULL without memory or a thread number. `size` is a multiple of CACHE_LINE. */
void *per_thread_obtain(per_thread *set, size_t size);

/* The next record after `*number`, which starts at 0; then NULL. */
static inline void *per_thread_next(const per_thread *set, unsigned *number)
{
    void *record = NULL;
    while (!record && ++*number < set->end)
        record = per_thread_at(set, *number);
    return record;
}

size_t per_thread_count(const per_thread *set);
void per_thread_free(per_thread *set);

#endif
