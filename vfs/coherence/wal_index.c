#include "vfs/coherence/wal_index.h"
#include "bufpool/base/checks.h"

#include <stdlib.h>
#include <string.h>

/* A region is 4096 page numbers and then a hash table of 8192 16-bit positions among them. In the
 * first region the headers take the place of the first 34 page numbers. */
#define REGION_BYTES 32768
#define REGION_FRAMES 4096
#define HEADER_WORDS 34
#define HASH_SLOTS 8192
#define HASH_FACTOR 383
#define FORMAT_VERSION 3007000
#define HEADER_ATTEMPTS 100

static bool copies_agree(const uint32_t *region, uint32_t header[WAL_INDEX_COPY])
{
    for (size_t i = 0; i < WAL_INDEX_COPY; i++)
        header[i] = wal_index_word(region, i);
    for (size_t i = 0; i < WAL_INDEX_COPY; i++)
        if (header[i] != wal_index_word(region, WAL_INDEX_COPY + i))
            return false;
    return true;
}

bool wal_index_header(const wal_index *index, wal_header *header)
{
    uint32_t words[WAL_INDEX_COPY];
    for (int attempts = 1; !copies_agree(index->first_region, words); attempts++)
        if (attempts == HEADER_ATTEMPTS)
            return false;
    PAUSE_POINT("between the wal-index's header and its backfill");
    /* A restart writes the header first and clears the backfill after, so a backfill beyond the
     * last frame may be the previous life's. */
    uint32_t backfill = wal_index_word(index->first_region, WAL_INDEX_BACKFILL);
    uint32_t last_frame = words[WAL_INDEX_LAST_FRAME];
    *header = (wal_header){.salt = wal_index_pair(words, WAL_INDEX_SALT),
                           .checksum = wal_index_pair(words, WAL_INDEX_CHECKSUM),
                           .frame_checksum = wal_index_pair(words, WAL_INDEX_FRAME_CHECKSUM),
                           .changes = words[WAL_INDEX_CHANGES],
                           .last_frame = last_frame,
                           .backfill = backfill < last_frame ? backfill : last_frame};
    return words[0] == FORMAT_VERSION;
}

/* 65536 is stored as 1. */
bool wal_index_has_page_size(const wal_index *index, size_t page_size)
{
    union {
        uint32_t word;
        uint16_t halves[2];
    } stored = {wal_index_word(index->first_region, WAL_INDEX_PAGE_SIZE)};
    return !stored.halves[1] || stored.halves[1] == (uint16_t)(page_size | page_size >> 16);
}

static const uint32_t *region_at(wal_index *index, size_t number)
{
    if (number == 0)
        return index->first_region;
    if (number < index->region_count && index->regions[number])
        return index->regions[number];

    volatile void *region = NULL;
    int result = index->file->pMethods->xShmMap(index->file, (int)number, REGION_BYTES, 0, &region);
    if ((result != SQLITE_OK && result != SQLITE_READONLY) || !region)
        return NULL;
    if (number >= index->region_count) {
        const uint32_t **regions = realloc(index->regions, number * 2 * sizeof *regions);
        if (!regions)
            return (const uint32_t *)region;
        memset(regions + index->region_count, 0,
               (number * 2 - index->region_count) * sizeof *regions);
        index->regions = regions;
        index->region_count = number * 2;
    }
    return index->regions[number] = (const uint32_t *)region;
}

static uint64_t position_of(uint32_t frame)
{
    return (uint64_t)frame - 1 + HEADER_WORDS;
}

uint32_t wal_index_page(wal_index *index, uint32_t frame)
{
    const uint32_t *region = region_at(index, position_of(frame) / REGION_FRAMES);
    return region ? wal_index_word(region, position_of(frame) % REGION_FRAMES) : 0;
}

__attribute__((no_sanitize("thread"))) static uint32_t hash_entry(const uint32_t *region,
                                                                  uint32_t slot)
{
    return __atomic_load_n((const uint16_t *)(region + REGION_FRAMES) + slot, __ATOMIC_ACQUIRE);
}

uint32_t wal_index_frame(wal_index *index, const wal_header *header, uint32_t page)
{
    if (header->backfill == header->last_frame)
        return 0;
    uint32_t found = 0;
    size_t oldest = position_of(header->backfill + 1) / REGION_FRAMES;
    for (size_t end = position_of(header->last_frame) / REGION_FRAMES + 1; !found && end > oldest;
         end--) {
        const uint32_t *region = region_at(index, end - 1);
        uint32_t before = end == 1 ? 0 : (uint32_t)(end - 1) * REGION_FRAMES - HEADER_WORDS;
        for (uint32_t step = 0, entry;
             region && step < HASH_SLOTS &&
             (entry = hash_entry(region, (page * HASH_FACTOR + step) % HASH_SLOTS));
             step++) {
            uint32_t frame = before + entry;
            if (frame > found && frame > header->backfill && frame <= header->last_frame &&
                wal_index_page(index, frame) == page)
                found = frame;
        }
    }
    return found;
}

void wal_index_open(wal_index *index, sqlite3_file *file, const volatile void *first_region)
{
    *index = (wal_index){.file = file, .first_region = (const uint32_t *)first_region};
}

void wal_index_close(wal_index *index)
{
    free(index->regions);
    *index = (wal_index){0};
}
