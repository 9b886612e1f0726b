/* The pool's size. One that the user gave rules. Otherwise it is the default, or what the program
 * has asked SQLite for if that is more, so that a program's own tuning is never made worse. */
#ifndef VFS_BASE_POOL_SIZE_H
#define VFS_BASE_POOL_SIZE_H

#include "bufpool/bufpool.h"

bufpool_status pool_size_give(uint64_t bytes);
bool pool_size_is_given(void);

/* Changes one owner's `*wish`, which starts as 0. Withdrawing it leaves the size as it is, for the
 * program's next connection. */
void pool_size_wish(uint64_t *wish, uint64_t bytes);
void pool_size_withdraw(uint64_t *wish);

/* What a cache of this size wishes for: nothing, unless it is larger than SQLite's default. */
static inline uint64_t pool_size_of_cache(uint64_t bytes)
{
    return bytes > (UINT64_C(2) << 20) ? bytes : 0;
}

/* In a forked child. */
void pool_size_reset_lock(void);

#endif
