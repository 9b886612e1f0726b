/* Memory for page data: mapped regions of 64 KiB slabs, each cut into pages of one size. An empty
 * slab can take any size. Idle memory beyond the limit goes back to the system, and an idle region
 * is unmapped. The owner serialises calls. */
#ifndef BUFPOOL_FRAMES_MEMORY_H
#define BUFPOOL_FRAMES_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MEMORY_SIZE_CLASSES 8

typedef struct memory_page {
    void *data;
    uint32_t size, slab;
} memory_page;

typedef struct page_memory {
    memory_page last_given; /* still counted as used, since most misses take it straight back */

    struct slab *slabs; /* slab 0 is unused, so that 0 ends a list */
    uint32_t slab_capacity;
    uint32_t partial[MEMORY_SIZE_CLASSES]; /* slabs with both used and free pages */
    uint32_t empty, released;              /* unused slabs, with and without their memory */

    struct region *regions; /* in the order of their slabs' numbers */
    size_t idle_regions;

    unsigned unit_shift; /* memory goes back in units of the system's page */
    uint64_t limit;      /* how much may stay resident; the owner sets it, and then trims */
    uint64_t used_bytes, resident_bytes, mapped_bytes;
    uint32_t next_to_trim;       /* the slab at which the search for idle units goes on */
    uint64_t unreleasable_bytes; /* idle, but sharing a unit with a used page at the last trim */
    bool huge_pages;             /* asked for since memory last went back */
} page_memory;

void memory_init(page_memory *memory);
void memory_destroy(page_memory *memory);

void *memory_take_from_slab(page_memory *memory, size_t page_size, uint32_t *slab);
void memory_return_last_given(page_memory *memory);

/* Returns NULL if the system has no memory. `*slab` is needed to give the page back. */
static inline void *memory_take(page_memory *memory, size_t page_size, uint32_t *slab)
{
    if (memory->last_given.size != page_size)
        return memory_take_from_slab(memory, page_size, slab);
    memory->last_given.size = 0;
    *slab = memory->last_given.slab;
    return memory->last_given.data;
}

static inline void memory_give(page_memory *memory, memory_page page)
{
    if (memory->last_given.size)
        memory_return_last_given(memory);
    memory->last_given = page;
}

/* One short step of releasing the idle memory beyond `limit`, or beyond `keep_bytes` of it. True if
 * there may be more to do. Cheap if there is none. */
bool memory_trim(page_memory *memory, uint64_t limit);
bool memory_trim_idle(page_memory *memory, uint64_t keep_bytes);

/* For any allocation: the system takes back the whole pages within it, if it may be asked. They
 * stay mapped, and read as zeros. */
void memory_give_back(void *start, size_t size);

/* Address space goes back only in whole regions. To empty some, the owner names the slabs of the
 * pages that it must keep, has the surplus chosen among the other regions, and gives their pages.
 */
bool memory_has_surplus(const page_memory *memory);
void memory_keep(page_memory *memory, uint32_t slab);
void memory_choose_surplus(page_memory *memory);
bool memory_is_surplus(const page_memory *memory, uint32_t slab);

/* Whether the system would grant this much more address space. */
bool memory_could_map(uint64_t bytes);

size_t memory_metadata_bytes(const page_memory *memory);

#endif
