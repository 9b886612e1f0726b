#include "bufpool/frames/memory.h"

#include "bufpool/base/sandbox.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define SMALLEST_SHIFT 9
#define SLAB_SIZE ((size_t)1 << 16)
#define HUGE_PAGE_SIZE ((size_t)1 << 21)
#define SMALLEST_REGION ((size_t)1 << 18)
#define LARGEST_REGION ((size_t)1 << 30)

/* One step of trimming unmaps or releases at most this many slabs (rule F9). */
#define SLABS_PER_STEP 32
#define SLABS_SEARCHED_PER_STEP 4096

struct slab {
    char *base;
    struct region *region;
    uint64_t free[2]; /* a bit for each page */
    uint32_t previous, next;
    uint16_t resident; /* a bit for each unit */
    uint8_t shift, used;
};

/* One more slab is mapped after it, and never used: readers of a corrupt page may run past its end.
 */
struct region {
    struct region *next;
    char *base;
    size_t size;
    uint32_t first_slab, end_slab, used_slabs;
    bool kept, surplus;
};

void memory_init(page_memory *memory)
{
    long system_page = sysconf(_SC_PAGESIZE);
    unsigned shift = 12;
    while (shift < 16 && (1L << shift) < system_page)
        shift++;
    *memory = (page_memory){.unit_shift = shift};
}

void memory_destroy(page_memory *memory)
{
    while (memory->regions) {
        struct region *region = memory->regions;
        memory->regions = region->next;
        munmap(region->base, region->size + SLAB_SIZE);
        free(region);
    }
    free(memory->slabs);
}

size_t memory_metadata_bytes(const page_memory *memory)
{
    return memory->slab_capacity * sizeof(struct slab);
}

static void slab_push(page_memory *memory, uint32_t *head, uint32_t index)
{
    memory->slabs[index].previous = 0;
    memory->slabs[index].next = *head;
    if (*head)
        memory->slabs[*head].previous = index;
    *head = index;
}

static void slab_remove(page_memory *memory, uint32_t *head, uint32_t index)
{
    const struct slab *slab = &memory->slabs[index];
    *(slab->previous ? &memory->slabs[slab->previous].next : head) = slab->next;
    if (slab->next)
        memory->slabs[slab->next].previous = slab->previous;
}

static bool advise(void *start, size_t size, int advice)
{
    return !sandbox_is_on() && madvise(start, size, advice) == 0;
}

void memory_give_back(void *start, size_t size)
{
    size_t unit = (size_t)sysconf(_SC_PAGESIZE);
    size_t before = -(uintptr_t)start & (unit - 1);
    if (size >= before + unit)
        advise((char *)start + before, (size - before) & ~(unit - 1), MADV_DONTNEED);
}

static char *map(size_t size, int access)
{
    void *base = mmap(NULL, size, access, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return base == MAP_FAILED ? NULL : base;
}

bool memory_could_map(uint64_t bytes)
{
    char *base = bytes <= SIZE_MAX ? map((size_t)bytes, PROT_NONE) : NULL;
    return base && munmap(base, (size_t)bytes) == 0;
}

/* Aligned for huge pages if it can hold one, and else for slabs. */
static char *map_aligned(size_t size)
{
    size_t slack = size >= HUGE_PAGE_SIZE ? HUGE_PAGE_SIZE : SLAB_SIZE;
    char *base = map(size + slack, PROT_READ | PROT_WRITE);
    if (!base)
        return NULL;
    size_t before = -(uintptr_t)base & (slack - 1);
    if (before)
        munmap(base, before);
    munmap(base + before + size, slack - before);
    return base + before;
}

static uint64_t clamp(uint64_t value, uint64_t least, uint64_t most)
{
    return value < least ? least : value < most ? value : most;
}

/* Regions double up to a huge page, and then add a quarter: a large pool needs few mappings, yet
 * little is mapped and unused. At the limit they add a sixteenth. */
static size_t next_region_size(const page_memory *memory)
{
    uint64_t mapped = memory->mapped_bytes;
    uint64_t usual =
        mapped < HUGE_PAGE_SIZE ? mapped : clamp(mapped / 4, HUGE_PAGE_SIZE, LARGEST_REGION);
    uint64_t allowed = memory->limit > mapped ? memory->limit - mapped : mapped / 16;
    size_t size = (size_t)clamp(usual < allowed ? usual : allowed, SMALLEST_REGION, LARGEST_REGION);
    return size - size % (size < HUGE_PAGE_SIZE ? SLAB_SIZE : HUGE_PAGE_SIZE);
}

static bool reserve_slabs(page_memory *memory, uint32_t count)
{
    if (count <= memory->slab_capacity)
        return true;
    struct slab *slabs = realloc(memory->slabs, count * sizeof *slabs);
    if (slabs) {
        memory->slabs = slabs;
        memory->slab_capacity = count;
    }
    return slabs != NULL;
}

static bool map_region(page_memory *memory, size_t size)
{
    uint32_t count = (uint32_t)(size / SLAB_SIZE);
    uint32_t first = 1;
    struct region **link = &memory->regions;
    for (; *link && (*link)->first_slab < first + count; link = &(*link)->next)
        first = (*link)->end_slab;
    struct region *region = reserve_slabs(memory, first + count) ? malloc(sizeof *region) : NULL;
    char *base = region ? map_aligned(size + SLAB_SIZE) : NULL;
    if (!base) {
        free(region);
        return false;
    }
    *region = (struct region){
        .next = *link, .base = base, .size = size, .first_slab = first, .end_slab = first + count};
    *link = region;
    memory->idle_regions++;
    memory->mapped_bytes += size;
    for (uint32_t i = count; i-- > 0;) {
        memory->slabs[first + i] = (struct slab){.base = base + i * SLAB_SIZE, .region = region};
        slab_push(memory, &memory->released, first + i);
    }
    /* A huge page is resident as a whole, so they are used only where they fit under the limit. */
    if (size >= HUGE_PAGE_SIZE && memory->mapped_bytes <= memory->limit)
        memory->huge_pages |= advise(base, size + SLAB_SIZE, MADV_HUGEPAGE);
    else
        advise(base, size + SLAB_SIZE, MADV_NOHUGEPAGE);
    return true;
}

static uint32_t start_slab(page_memory *memory, unsigned shift)
{
    if (!memory->empty && !memory->released) {
        size_t size = next_region_size(memory);
        if (!map_region(memory, size) &&
            (size == SMALLEST_REGION || !map_region(memory, SMALLEST_REGION)))
            return 0;
    }
    uint32_t *unused = memory->empty ? &memory->empty : &memory->released;
    uint32_t index = *unused;
    slab_remove(memory, unused, index);
    memory->idle_regions -= memory->slabs[index].region->used_slabs++ == 0;

    struct slab *slab = &memory->slabs[index];
    size_t pages = SLAB_SIZE >> shift;
    slab->shift = (uint8_t)shift;
    slab->free[0] = pages >= 64 ? UINT64_MAX : (UINT64_C(1) << pages) - 1;
    slab->free[1] = pages > 64 ? UINT64_MAX : 0;
    slab_push(memory, &memory->partial[shift - SMALLEST_SHIFT], index);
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
        advise(slab->base + ((size_t)first << memory->unit_shift),
               (size_t)count << memory->unit_shift, MADV_DONTNEED);
        idle &= ~(((1U << count) - 1) << first);
    }
}

/* Unmaps the end of an idle region, or the last of it. */
static void shorten_region(page_memory *memory, struct region **link)
{
    struct region *region = *link;
    uint32_t count = region->end_slab - region->first_slab;
    if (count > SLABS_PER_STEP)
        count = SLABS_PER_STEP;
    for (uint32_t i = 0; i < count; i++) {
        struct slab *slab = &memory->slabs[--region->end_slab];
        slab_remove(memory, slab->resident ? &memory->empty : &memory->released, region->end_slab);
        memory->resident_bytes -= unit_bytes(memory, slab->resident);
        slab->resident = 0;
    }
    size_t bytes = count * SLAB_SIZE;
    region->size -= bytes;
    memory->mapped_bytes -= bytes;
    if (region->size) {
        munmap(region->base + region->size + SLAB_SIZE, bytes);
        return;
    }
    munmap(region->base, bytes + SLAB_SIZE);
    memory->idle_regions--;
    *link = region->next;
    free(region);
}

/* False if no region can go. */
static bool shorten_idle_region(page_memory *memory, uint64_t target)
{
    for (struct region **link = &memory->regions; *link; link = &(*link)->next) {
        const struct region *region = *link;
        if (!region->used_slabs &&
            (region->surplus || memory->mapped_bytes - region->size >= target)) {
            shorten_region(memory, link);
            return true;
        }
    }
    return false;
}

/* Otherwise the kernel would in time fill the holes again, to make huge pages. The slab that is
 * next in line was never used, but may lie in a huge page. */
static void give_up_huge_pages(page_memory *memory)
{
    for (struct region *at = memory->regions; at; at = at->next)
        advise(at->base, at->size + SLAB_SIZE, MADV_NOHUGEPAGE);
    for (uint32_t index = memory->released, left = HUGE_PAGE_SIZE / SLAB_SIZE; index && left--;
         index = memory->slabs[index].next)
        advise(memory->slabs[index].base, SLAB_SIZE, MADV_DONTNEED);
    memory->huge_pages = false;
}

static void release_empty_slabs(page_memory *memory, uint64_t target)
{
    for (size_t i = 0; i < SLABS_PER_STEP && memory->empty && memory->resident_bytes > target;
         i++) {
        uint32_t index = memory->empty;
        release_idle_units(memory, &memory->slabs[index]);
        slab_remove(memory, &memory->empty, index);
        slab_push(memory, &memory->released, index);
    }
}

/* Goes on through the slabs by number. What is left after a whole round cannot be released. */
static void release_between_pages(page_memory *memory, uint64_t target)
{
    size_t released = 0;
    for (size_t i = 0; i < SLABS_SEARCHED_PER_STEP && released < SLABS_PER_STEP; i++) {
        if (memory->resident_bytes <= target)
            return;
        if (++memory->next_to_trim == memory->slab_capacity) {
            memory->next_to_trim = 0;
            memory->unreleasable_bytes = memory->resident_bytes - target;
            return;
        }
        struct slab *slab = &memory->slabs[memory->next_to_trim];
        if (slab->used && slab->used < SLAB_SIZE >> slab->shift) {
            release_idle_units(memory, slab);
            released++;
        }
    }
}

bool memory_trim(page_memory *memory, uint64_t limit)
{
    memory_return_last_given(memory);
    uint64_t target = limit > memory->used_bytes ? limit : memory->used_bytes;
    if (memory->idle_regions && memory->mapped_bytes > target &&
        shorten_idle_region(memory, target))
        return true;
    if (memory->resident_bytes <= target + memory->unreleasable_bytes + target / 64 + SLAB_SIZE) {
        memory->next_to_trim = 0;
        return false;
    }
    if (memory->huge_pages)
        give_up_huge_pages(memory);
    if (memory->empty)
        release_empty_slabs(memory, target);
    else
        release_between_pages(memory, target);
    return true;
}

bool memory_trim_idle(page_memory *memory, uint64_t keep_bytes)
{
    memory_return_last_given(memory);
    return keep_bytes < memory->mapped_bytes &&
           memory_trim(memory, memory->used_bytes + keep_bytes);
}

bool memory_has_surplus(const page_memory *memory)
{
    return memory->mapped_bytes > memory->limit + memory->limit / 4 + 2 * SMALLEST_REGION;
}

void memory_keep(page_memory *memory, uint32_t slab)
{
    memory->slabs[slab].region->kept = true;
}

void memory_choose_surplus(page_memory *memory)
{
    uint64_t staying = 0;
    for (const struct region *at = memory->regions; at; at = at->next)
        staying += at->kept ? at->size : 0;
    for (struct region *at = memory->regions; at; at = at->next) {
        at->surplus = !at->kept && staying + at->size > memory->limit;
        staying += at->kept || at->surplus ? 0 : at->size;
        at->kept = false;
    }
}

bool memory_is_surplus(const page_memory *memory, uint32_t slab)
{
    return memory->slabs[slab].region->surplus;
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
        slab_remove(memory, partial, index);
    memory->used_bytes += page_size;

    unsigned fresh = units_of(memory, slab, page) & ~(unsigned)slab->resident;
    if (fresh) {
        slab->resident |= (uint16_t)fresh;
        memory->resident_bytes += unit_bytes(memory, fresh);
        memory_trim(memory, memory->limit);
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
        slab_push(memory, partial, index);
    slab->free[page / 64] |= UINT64_C(1) << (page % 64);
    memory->used_bytes -= (size_t)1 << slab->shift;
    if (--slab->used == 0) {
        slab_remove(memory, partial, index);
        slab_push(memory, &memory->empty, index);
        memory->idle_regions += --slab->region->used_slabs == 0;
        /* Small pages are leaving, so the next trim may get further. */
        memory->unreleasable_bytes -=
            memory->unreleasable_bytes < SLAB_SIZE ? memory->unreleasable_bytes : SLAB_SIZE;
    }
}
