/* How much of its budget the pool uses. The host's own allocations cannot evict, so where address
 * space is scarce the pool takes only a share of it. Called with the pool lock. */
#include "bufpool/base/process.h"
#include "bufpool/base/sandbox.h"
#include "bufpool/pool.h"

#define SHARE 4 /* the pool takes one part in this many */
#define LEAST_SIZE ((uint64_t)256 << 10)
#define REVIEW_BYTES ((int64_t)2 << 20)
#define POOLFULS_BEFORE_REGROWTH 4

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t at_least_minimum(uint64_t size)
{
    return size > LEAST_SIZE ? size : LEAST_SIZE;
}

/* The address space that evicting could give back. */
static uint64_t reclaimable_bytes(const bufpool *pool)
{
    return pool->memory.mapped_bytes - smaller(pool->memory.mapped_bytes, pool->unevictable_bytes);
}

uint64_t budget_usable(const bufpool *pool)
{
    uint64_t room = process_room();
    uint64_t share =
        room == PROCESS_UNLIMITED ? room : room / SHARE + reclaimable_bytes(pool) / SHARE;
    return smaller(pool->budget, at_least_minimum(smaller(share, pool->ceiling)));
}

static void apply(bufpool *pool, size_t cost)
{
    uint64_t size = budget_usable(pool);
    if (size == pool->size)
        return;
    pool->size = size;
    rank_reckon_capacity(pool, cost);
    memory_set_limit(&pool->memory, size + pool->unevictable_bytes);
}

static void set_ceiling(bufpool *pool, uint64_t size)
{
    pool->ceiling = at_least_minimum(size);
    pool->until_regrowth = (int64_t)pool->ceiling * POOLFULS_BEFORE_REGROWTH;
}

static bool leaves_room(const bufpool *pool, uint64_t size)
{
    return size * SHARE <= reclaimable_bytes(pool) ||
           memory_could_map(size * SHARE - reclaimable_bytes(pool));
}

void budget_review(bufpool *pool, size_t cost)
{
    pool->until_review = REVIEW_BYTES;
    if (pool->ceiling < pool->budget) {
        pool->until_regrowth -= REVIEW_BYTES;
        uint64_t doubled = pool->ceiling * 2;
        if (pool->until_regrowth <= 0)
            set_ceiling(pool, leaves_room(pool, doubled) ? doubled : pool->ceiling);
    } else if (sandbox_is_on() && pool->memory.mapped_bytes < pool->size &&
               !leaves_room(pool, pool->used_bytes + REVIEW_BYTES)) {
        /* The limits cannot be read here, so growth is tried out in advance. */
        set_ceiling(pool, pool->used_bytes);
    }
    apply(pool, cost);
}

void budget_note_refusal(bufpool *pool, size_t cost)
{
    set_ceiling(pool, smaller(pool->size, reclaimable_bytes(pool) / SHARE));
    apply(pool, cost);
}
