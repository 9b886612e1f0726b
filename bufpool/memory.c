#include "bufpool/memory.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define SMALLEST_SHIFT 9
#define SLAB_SIZE ((size_t)1 << 16)
#define HUGE_PAGE_SIZE ((size_t)1 << 21)
#define LARGEST_REGION ((size_t)1 << 30)

struct slab {
    char *base;
    uint64_t free[2]; /* a bit for each page */
    uint32_t previous, next;
    uint16_t resident; /* a bit for each unit */
    uint8_t shift, used;
};

struct region {
    struct region *next;
    void *base;
    size_t size;
};

void memory_init(page_memory *memory)
{
    long system_page = sysconf(_SC_PAGESIZE);
    unsigned shift = 12;
    while (shift < 16 && (1L << shift) < system_page)
        shift++;
    *memory = (page_memory){.slab_count = 1, .unit_shift = shift};
}

void memory_destroy(page_memory *memory)
{
    while (memory->regions) {
        struct region *region = memory->regions;
        memory->regions = region->next;
        munmap(region->base, region->size);
        free(region);
    }
    free(memory->slabs);
}

size_t memory_metadata_bytes(const page_memory *memory)
{
    return memory->slab_capacity * sizeof(struct slab);
}

static void list_push(page_memory *memory, uint32_t *head, uint32_t index)
{
    memory->slabs[index].previous = 0;
    memory->slabs[index].next = *head;
    if (*head)
        memory->slabs[*head].previous = index;
    *head = index;
}

static void list_remove(page_memory *memory, uint32_t *head, uint32_t index)
{
    const struct slab *slab = &memory->slabs[index];
    *(slab->previous ? &memory->slabs[slab->previous].next : head) = slab->next;
    if (slab->next)
        memory->slabs[slab->next].previous = slab->previous;
}

/* Regions double, so that a large pool needs few mappings. Each ends in a spare slab that is never
 * handed out: readers of a corrupt page may run past its end. */
static bool map_region(page_memory *memory)
{
    size_t size = HUGE_PAGE_SIZE;
    while (size < memory->slab_count * SLAB_SIZE && size < LARGEST_REGION)
        size *= 2;
    struct region *region = malloc(sizeof *region);
    if (!region)
        return false;
    region->size = size + HUGE_PAGE_SIZE + SLAB_SIZE;
    region->base =
        mmap(NULL, region->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (region->base == MAP_FAILED) {
        free(region);
        return false;
    }
    madvise(region->base, region->size, MADV_NOHUGEPAGE);
    region->next = memory->regions;
    memory->regions = region;
    memory->uncut = (char *)region->base + (-(uintptr_t)region->base & (HUGE_PAGE_SIZE - 1));
    memory->uncut_end = memory->uncut + size;
    return true;
}

/* A huge page is resident as a whole, so one is used only where it fits under the limit, and not
 * for the first 2 MiB, which is all that a small database needs. */
static void consider_huge_page(page_memory *memory)
{
    uint64_t cut_bytes = (uint64_t)(memory->slab_count - 1) * SLAB_SIZE;
    if ((uintptr_t)memory->uncut % HUGE_PAGE_SIZE == 0 && cut_bytes > 0 &&
        cut_bytes + HUGE_PAGE_SIZE <= memory->limit)
        memory->huge_pages |= madvise(memory->uncut, HUGE_PAGE_SIZE, MADV_HUGEPAGE) == 0;
}

static uint32_t cut_slab(page_memory *memory)
{
    if (memory->slab_count >= memory->slab_capacity) {
        uint32_t capacity = memory->slab_capacity + memory->slab_capacity / 2 + 32;
        struct slab *slabs = realloc(memory->slabs, capacity * sizeof *slabs);
        if (!slabs)
            return 0;
        memory->slabs = slabs;
        memory->slab_capacity = capacity;
    }
    if (memory->uncut == memory->uncut_end && !map_region(memory))
        return 0;
    consider_huge_page(memory);
    memory->slabs[memory->slab_count] = (struct slab){.base = memory->uncut};
    memory->uncut += SLAB_SIZE;
    return memory->slab_count++;
}

static uint32_t start_slab(page_memory *memory, unsigned shift)
{
    uint32_t *unused = memory->empty ? &memory->empty : &memory->released;
    uint32_t index = *unused;
    if (index)
        list_remove(memory, unused, index);
    else
        index = cut_slab(memory);
    if (!index)
        return 0;

    struct slab *slab = &memory->slabs[index];
    size_t pages = SLAB_SIZE >> shift;
    slab->shift = (uint8_t)shift;
    slab->free[0] = pages >= 64 ? UINT64_MAX : (UINT64_C(1) << pages) - 1;
    slab->free[1] = pages > 64 ? UINT64_MAX : 0;
    list_push(memory, &memory->partial[shift - SMALLEST_SHIFT], index);
    return index;
}

/* The units that a page of the slab lies in. */
static unsigned units_of(const page_memory *memory, const struct slab *slab, size_t page)
{
    size_t first = (page << slab->shift) >> memory->unit_shift;
    size_t last = (((page + 1) << slab->shift) - 1) >> memory->unit_shift;
    return (2U << last) - (1U << first);
}

static uint64_t unit_bytes(const page_memory *memory, unsigned units)
{
    return (uint64_t)__builtin_popcount(units) << memory->unit_shift;
}

static void release_idle_units(page_memory *memory, struct slab *slab)
{
    unsigned idle = slab->resident;
    for (size_t page = 0; slab->used && page < SLAB_SIZE >> slab->shift; page++)
        if (!(slab->free[page / 64] >> (page % 64) & 1))
            idle &= ~units_of(memory, slab, page);
    slab->resident &= (uint16_t)~idle;
    memory->resident_bytes -= unit_bytes(memory, idle);
    while (idle) {
        unsigned first = (unsigned)__builtin_ctz(idle);
        unsigned count = (unsigned)__builtin_ctz(~(idle >> first));
        madvise(slab->base + ((size_t)first << memory->unit_shift),
                (size_t)count << memory->unit_shift, MADV_DONTNEED);
        idle &= ~(((1U << count) - 1) << first);
    }
}

static void trim(page_memory *memory)
{
    uint64_t target = memory->limit > memory->used_bytes ? memory->limit : memory->used_bytes;
    if (memory->resident_bytes <= target + memory->unreleasable_bytes + target / 64 + SLAB_SIZE)
        return;

    /* Otherwise the kernel would in time fill the holes again, to make huge pages. */
    for (struct region *at = memory->regions; at && memory->huge_pages; at = at->next)
        madvise(at->base, at->size, MADV_NOHUGEPAGE);
    if (memory->huge_pages)
        madvise(memory->uncut, -(uintptr_t)memory->uncut & (HUGE_PAGE_SIZE - 1), MADV_DONTNEED);
    memory->huge_pages = false;

    while (memory->empty && memory->resident_bytes > target) {
        uint32_t index = memory->empty;
        release_idle_units(memory, &memory->slabs[index]);
        list_remove(memory, &memory->empty, index);
        list_push(memory, &memory->released, index);
    }
    for (size_t size_class = 0; size_class < MEMORY_SIZE_CLASSES; size_class++)
        for (uint32_t index = memory->partial[size_class]; index && memory->resident_bytes > target;
             index = memory->slabs[index].next)
            release_idle_units(memory, &memory->slabs[index]);
    memory->unreleasable_bytes =
        memory->resident_bytes > target ? memory->resident_bytes - target : 0;
}

void memory_set_limit(page_memory *memory, uint64_t limit)
{
    memory->limit = limit;
    memory_return_last_given(memory);
    trim(memory);
}

void *memory_take_from_slab(page_memory *memory, size_t page_size, uint32_t *slab_index)
{
    memory_return_last_given(memory);
    unsigned shift = (unsigned)__builtin_ctzl(page_size);
    uint32_t *partial = &memory->partial[shift - SMALLEST_SHIFT];
    uint32_t index = *partial ? *partial : start_slab(memory, shift);
    if (!index)
        return NULL;

    struct slab *slab = &memory->slabs[index];
    size_t word = slab->free[0] ? 0 : 1;
    size_t page = word * 64 + (size_t)__builtin_ctzll(slab->free[word]);
    slab->free[word] &= slab->free[word] - 1;
    if (++slab->used == SLAB_SIZE >> shift)
        list_remove(memory, partial, index);
    memory->used_bytes += page_size;

    unsigned fresh = units_of(memory, slab, page) & ~(unsigned)slab->resident;
    if (fresh) {
        slab->resident |= (uint16_t)fresh;
        memory->resident_bytes += unit_bytes(memory, fresh);
        trim(memory);
    }
    *slab_index = index;
    return slab->base + (page << shift);
}

void memory_return_last_given(page_memory *memory)
{
    if (!memory->last_given.size)
        return;
    memory->last_given.size = 0;
    uint32_t index = memory->last_given.slab;
    struct slab *slab = &memory->slabs[index];
    uint32_t *partial = &memory->partial[slab->shift - SMALLEST_SHIFT];
    size_t page = (size_t)((char *)memory->last_given.data - slab->base) >> slab->shift;
    if (slab->used == SLAB_SIZE >> slab->shift)
        list_push(memory, partial, index);
    slab->free[page / 64] |= UINT64_C(1) << (page % 64);
    memory->used_bytes -= (size_t)1 << slab->shift;
    if (--slab->used == 0) {
        list_remove(memory, partial, index);
        list_push(memory, &memory->empty, index);
        /* Small pages are leaving, so the next trim may get further. */
        memory->unreleasable_bytes -=
            memory->unreleasable_bytes < SLAB_SIZE ? memory->unreleasable_bytes : SLAB_SIZE;
    }
}
