#include "vfs/base/pool_size.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/runtime.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* Written under `lock`, as is runtime.size. */
static atomic_bool is_given;
static uint64_t wished;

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
    pthread_mutex_unlock(&lock);
    return status;
}

bool pool_size_is_given(void)
{
    return is_given;
}

static uint64_t within_limit(uint64_t bytes)
{
    uint64_t most = BUFPOOL_MAX_SIZE < SIZE_MAX / 2 ? BUFPOOL_MAX_SIZE : SIZE_MAX / 2;
    return bytes < most ? bytes : most;
}

static void change(uint64_t *wish, uint64_t bytes, bool may_shrink)
{
    if (bytes == *wish)
        return;
    mutex_take(&lock);
    may_shrink &= bytes < *wish;
    wished += bytes - *wish;
    *wish = bytes;
    uint64_t size = wished > DEFAULT_POOL_SIZE ? within_limit(wished) : DEFAULT_POOL_SIZE;
    if (!is_given && (size > runtime.size || may_shrink))
        (void)resize(size);
    pthread_mutex_unlock(&lock);
}

void pool_size_wish(uint64_t *wish, uint64_t bytes)
{
    change(wish, within_limit(bytes), true);
}

void pool_size_withdraw(uint64_t *wish)
{
    change(wish, 0, false);
}

void pool_size_reset_lock(void)
{
    pthread_mutex_init(&lock, NULL);
}
