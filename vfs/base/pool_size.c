#include "vfs/base/pool_size.h"
#include "bufpool/base/checks.h"
#include "bufpool/base/memory_limit.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/runtime.h"

#define STEP_BYTES (UINT64_C(64) << 10)

/* With no size given, the pool takes at most one part in this many of the memory. */
#define DEFAULT_SHARE 8 /* to begin with */
#define LARGEST_SHARE 2 /* for large caches */

/* Written before the pool is first used. */
static uint64_t default_bytes = DEFAULT_POOL_SIZE, largest_bytes = DEFAULT_POOL_SIZE;

static _Atomic uint64_t all_requested_bytes;

/* Held while the pool is resized. `is_given` and runtime.size are written under it. */
static mutex lock;
static atomic_bool is_given;

static bufpool_status resize(uint64_t bytes)
{
    bufpool_status status = bufpool_resize(runtime.pool, bytes);
    if (status == BUFPOOL_OK)
        runtime.size = bytes;
    return status;
}

bufpool_status pool_size_give(uint64_t bytes)
{
    mutex_take(&lock);
    bufpool_status status = resize(bytes);
    is_given |= status == BUFPOOL_OK;
    mutex_release(&lock);
    return status;
}

bool pool_size_is_given(void)
{
    return is_given;
}

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t in_whole_steps(uint64_t bytes)
{
    return bytes - bytes % STEP_BYTES;
}

uint64_t pool_size_default(uint64_t memory_bytes)
{
    uint64_t bytes = smaller(DEFAULT_POOL_SIZE, in_whole_steps(memory_bytes / DEFAULT_SHARE));
    return bytes > SMALLEST_POOL_SIZE ? bytes : SMALLEST_POOL_SIZE;
}

void pool_size_fit_memory(void)
{
    if (pool_size_is_given())
        return;
    uint64_t memory = memory_limit();
    mutex_take(&lock);
    runtime.size = default_bytes = pool_size_default(memory);
    largest_bytes = smaller(memory / LARGEST_SHARE, smaller(BUFPOOL_MAX_SIZE, SIZE_MAX / 2));
    mutex_release(&lock);
}

/* The size that the pool should change to, or 0 if it should stay as it is. It keeps a lead over
 * the requests, so that it has grown before it must evict. It is left alone while it is within the
 * tolerance, so connections that come and go seldom resize it. */
static uint64_t next_size(void)
{
    uint64_t lead = default_bytes / 4 * 3, tolerance = default_bytes / 8;
    uint64_t size = runtime.size, wanted = smaller(all_requested_bytes + lead, largest_bytes);
    if (is_given)
        return 0;
    if (wanted <= default_bytes)
        return size == default_bytes ? 0 : default_bytes;
    uint64_t distance = wanted > size ? wanted - size : size - wanted;
    return distance < tolerance ? 0 : wanted;
}

/* Nobody waits for a resize, which may be long. The thread that makes it looks again afterwards. */
static void request(pool_request *self, uint64_t bytes)
{
    ASSERT(P6, bytes <= self->most_bytes);
    if (bytes == self->requested_bytes)
        return;
    all_requested_bytes += bytes - self->requested_bytes;
    self->requested_bytes = bytes;
    bufpool_status status = BUFPOOL_OK;
    while (status == BUFPOOL_OK && next_size() && mutex_try(&lock)) {
        uint64_t size = next_size();
        PAUSE_POINT("pool size chosen");
        status = size ? resize(size) : BUFPOOL_OK;
        mutex_release(&lock);
    }
}

void pool_request_set_limit(pool_request *self, uint64_t pages, size_t page_size, size_t extra_size)
{
    bool is_large = pages * page_size > LARGEST_USUAL_CACHE;
    self->frame_cost = bufpool_frame_cost(page_size, extra_size);
    self->most_bytes = is_large ? in_whole_steps(pages * self->frame_cost) : 0;
    request(self, smaller(self->requested_bytes, self->most_bytes));
}

void pool_request_note_use(pool_request *self, uint64_t pages)
{
    uint64_t bytes = smaller(in_whole_steps(pages * self->frame_cost), self->most_bytes);
    if (bytes > self->requested_bytes)
        request(self, bytes);
}

void pool_request_withdraw(pool_request *self)
{
    request(self, 0);
}
