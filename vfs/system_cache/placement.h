/* Which pages get a frame (rule S4). The system's cache already holds the others, for all
 * processes, and a copy in the pool costs memory that must first be cleared. So a page that came
 * quickly from there gets a frame only while frames pay:
 *
 *   the situation                                  which pages get one
 *   other processes use the file                   a few megabytes: interior pages above all
 *   a transaction has brought in 2 MiB already     those that an earlier reader asked for too
 *     (or, with no size, its cache_size)
 *   no size was given, the file is larger than     those that missed before, within the last
 *     the pool, and it has 4 MiB of frames           poolful of misses
 *   the pool is full, and few leaves are hits      one in 32, to notice when that changes
 *   otherwise                                      all
 *
 * All but the second need a file that can be mapped. Only the first applies to other policies than
 * `auto`, which so see every page of a process that works alone. */
#ifndef VFS_SYSTEM_CACHE_PLACEMENT_H
#define VFS_SYSTEM_CACHE_PLACEMENT_H

#include "vfs/base/pool_size.h"
#include "vfs/coherence/coherence.h"
#include "vfs/system_cache/mapping.h"

#include <stdatomic.h>

/* What a file's handles have learnt. It starts as zeros. A lost update does no harm. */
typedef struct file_habits {
    atomic_uint misses;          /* all that its handles have reported */
    atomic_uint company;         /* grows with each sign of another process, and fades */
    atomic_uint foreign_changes; /* coherence's count, at the last look for those signs */
    atomic_uint window_hits, window_misses;
    atomic_bool is_turning_over, pool_is_full, exceeds_pool;
    atomic_bool was_warmed; /* on request, so its pages stay in company too */
    struct page_set *_Atomic passed_by, *_Atomic missed_lately;
} file_habits;

void habits_free(file_habits *habits);

/* Whether the file should stay on the list after its last close, even with no pages. */
static inline bool habits_are_worth_keeping(const file_habits *habits)
{
    return habits->company > 0;
}

/* Why the latest page got no frame, if a larger pool would not have given it one either. */
typedef enum refusal { REFUSED_NOT, REFUSED_IN_COMPANY, REFUSED_IN_PASSING } refusal;

typedef struct placement {
    unsigned leaf_hits, misses; /* since the last report to `habits` */
    size_t brought_in;          /* bytes, in this transaction */
    refusal refusal;
    mapped_reader mapped;

    /* Fixed. */
    file_habits *habits;
    shared_pages *pages;
    coherence *view;
    const lower_file *lower;
    const pool_request *own_cache;
} placement;

typedef enum page_origin { PAGE_FROM_FILE, PAGE_FROM_WAL, PAGE_WRITTEN } page_origin;

static inline void placement_begin_transaction(placement *self)
{
    self->brought_in = 0;
    mapped_begin_transaction(&self->mapped);
}

/* For a page that the pool lacks, and that is taken to be a leaf. */
bool placement_gives_frame(placement *self, uint32_t page, page_origin origin, bool is_writer);

/* Whether other processes use the file, and its pages are left to the system's cache. */
bool placement_is_in_company(const placement *self);

/* For one that was refused, and has turned out to be an interior page or slow to read. */
bool placement_has_room(const placement *self);

/* Whether misses are likely to recur, so that a mapping will repay its faults. */
bool placement_wants_mapping(const placement *self, bool gets_frame);

/* How many pages this process has dropped on finding itself in company. */
uint64_t placement_company_drops(void);

void placement_close(placement *self);

#endif
