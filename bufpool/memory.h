/* Memory for page data: 64 KiB slabs, each cut into pages of one size. An empty slab can take any
 * size, and idle memory beyond the limit goes back to the system. The owner serialises calls. */
#ifndef BUFPOOL_MEMORY_H
#define BUFPOOL_MEMORY_H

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
    uint32_t slab_count, slab_capacity;
    uint32_t partial[MEMORY_SIZE_CLASSES]; /* slabs with both used and free pages */
    uint32_t empty, released;              /* unused slabs, with and without their memory */

    struct region *regions;
    char *uncut, *uncut_end; /* the rest of the newest region */

    unsigned unit_shift; /* memory goes back in units of the system's page */
    uint64_t limit, used_bytes, resident_bytes;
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

/* Sets how much may stay resident, and releases idle memory beyond it. Cheap if there is none. */
void memory_set_limit(page_memory *memory, uint64_t limit);

size_t memory_metadata_bytes(const page_memory *memory);

#endif
