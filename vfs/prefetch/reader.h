/* Has the scheduler's workers read a handle's pages into the pool, straight from its
 * descriptors. */
#ifndef VFS_PREFETCH_READER_H
#define VFS_PREFETCH_READER_H

#include "bufpool/base/clock.h"
#include "vfs/coherence/coherence.h"
#include "vfs/observe/meter.h"
#include "vfs/prefetch/btree.h"

/* The most pages that a walk keeps ahead of SQLite. */
#define LARGEST_WINDOW 128

/* A read that takes this long has gone to a device, and not just to the system's cache. */
#define SLOW_READ_NANOSECONDS 25000

typedef struct page_reader {
    /* Fixed. */
    bufpool_store store;
    const lower_file *lower;
    const meter *meter;
    bufpool_file *pages;
    size_t page_size;
    unsigned page_shift;
    bufpool_prefetcher *prefetcher; /* NULL where there can be no reading ahead */

    verdict reads_as_parent;
    bool in_flight;
    uint32_t file_pages; /* 0 until needed in this transaction */
    /* What the workers found, for their handle to take and clear. */
    atomic_uint slow_reads, fast_reads;
} page_reader;

/* It is good until coherence_pages changes. */
void reader_init(page_reader *self, const coherence *view, const lower_file *lower,
                 const meter *meter);
void reader_free(page_reader *self);

uint32_t reader_file_pages(page_reader *self);

/* How many pages may be ahead without pushing each other out. */
static inline size_t reader_room(const page_reader *self)
{
    return bufpool_prefetcher_window(self->prefetcher) / 2;
}

/* Returns how many of the pages the pool lacked, and are now being read. */
size_t reader_request(page_reader *self, const bufpool_page_id *pages, size_t count);

/* For pages that the pool lacks, and that are scattered over the file. A worker for each would cost
 * more in waking and sleeping than the read does, so the system is asked to fetch them. Only the
 * last comes into the pool, and its read shows whether the file is still slow. */
void reader_announce(page_reader *self, const bufpool_page_id *pages, size_t count);

/* Pins the page and opens it, or returns NULL if the pool lacks it. Waits for a read in flight. */
bufpool_frame *reader_look_at(const page_reader *self, uint32_t page, btree_page *out);

/* Waits for the reads in flight, and forgets the transaction. */
void reader_stop(page_reader *self);

#endif
