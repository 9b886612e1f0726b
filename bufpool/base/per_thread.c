#include "bufpool/base/per_thread.h"

#include <stdlib.h>
#include <string.h>

void *per_thread_obtain(per_thread *set, size_t size)
{
    unsigned number = thread_number();
    void *record = per_thread_at(set, number);
    if (record || number == THREAD_UNNUMBERED || !(record = aligned_alloc(CACHE_LINE, size)))
        return record;
    set->records[number] = memset(record, 0, size);
    for (unsigned end = set->end; end <= number;)
        atomic_compare_exchange_strong(&set->end, &end, number + 1);
    return record;
}

size_t per_thread_count(const per_thread *set)
{
    size_t count = 0;
    for (unsigned number = 0; per_thread_next(set, &number);)
        count++;
    return count;
}

void per_thread_free(per_thread *set)
{
    for (unsigned number = 0; number < set->end; number++)
        free(set->records[number]);
}
