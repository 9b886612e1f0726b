/* Reads the wal-index, the shared memory in which all processes agree on the WAL's state. See
 * sqlite.org/walformat.html. Other processes change it at any moment; nothing here writes it. */
#ifndef VFS_COHERENCE_WAL_INDEX_H
#define VFS_COHERENCE_WAL_INDEX_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Positions in the first region, in 32-bit words. The header is there twice. */
enum {
    WAL_INDEX_CHANGES = 2,
    WAL_INDEX_PAGE_SIZE = 3, /* its second half */
    WAL_INDEX_LAST_FRAME = 4,
    WAL_INDEX_FRAME_CHECKSUM = 6,
    WAL_INDEX_SALT = 8,
    WAL_INDEX_CHECKSUM = 10,
    WAL_INDEX_COPY = 12,
    WAL_INDEX_BACKFILL = 24,
    WAL_INDEX_LOCK_BYTES = 30, /* two words that are only locked */
    WAL_INDEX_BACKFILL_ATTEMPTED = 32
};

typedef struct wal_index {
    sqlite3_file *file;
    const uint32_t *first_region; /* NULL while not mapped */
    const uint32_t **regions;
    size_t region_count;
} wal_index;

typedef struct wal_header {
    uint64_t salt;
    uint64_t checksum;       /* of the whole header, so it shows any change */
    uint64_t frame_checksum; /* of the WAL up to `last_frame` */
    uint32_t changes;        /* counts commits */
    uint32_t last_frame;     /* of the last commit */
    uint32_t backfill;       /* frames up to this one have been checkpointed */
} wal_header;

/* SQLite writes these words with memcpy, and orders that by its own protocol. */
__attribute__((no_sanitize("thread"))) static inline uint32_t wal_index_word(const uint32_t *region,
                                                                             size_t position)
{
    return __atomic_load_n(&region[position], __ATOMIC_ACQUIRE);
}

static inline uint64_t wal_index_pair(const uint32_t *region, size_t position)
{
    return (uint64_t)wal_index_word(region, position) << 32 | wal_index_word(region, position + 1);
}

static inline uint64_t wal_index_salt(const wal_index *index)
{
    return wal_index_pair(index->first_region, WAL_INDEX_SALT);
}

static inline uint64_t wal_index_checksum(const wal_index *index)
{
    return wal_index_pair(index->first_region, WAL_INDEX_CHECKSUM);
}

/* False if the header is being written, or awaits recovery. The backfill is read after it, and is
 * that of a later life of the WAL if the salt has changed by then. */
bool wal_index_header(const wal_index *index, wal_header *header);

/* Whether the WAL's pages have this size, or it has had none yet. */
bool wal_index_has_page_size(const wal_index *index, size_t page_size);

/* The page that a committed frame holds, or 0 if that cannot be told. */
uint32_t wal_index_page(wal_index *index, uint32_t frame);

/* The last committed frame that holds the page and has not been checkpointed, or 0. */
uint32_t wal_index_frame(wal_index *index, const wal_header *header, uint32_t page);

void wal_index_open(wal_index *index, sqlite3_file *file, const volatile void *first_region);
void wal_index_close(wal_index *index);

#endif
