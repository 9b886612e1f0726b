#include "tests/support/crowd.h"

#include "bufpool/eviction/core.h"
#include "tests/checking/pool_audit.h"
#include "tests/support/rig.h"

#include <stdlib.h>
#include <string.h>

#define LONG_RUN_FACTOR 30

typedef struct seat {
    member member;
    void (*work)(member *self);
    pthread_barrier_t *start;
    pthread_t thread;
} seat;

static void *run(void *argument)
{
    seat *self = argument;
    pthread_barrier_wait(self->start);
    self->work(&self->member);
    return NULL;
}

void crowd_run(void (*work)(member *self), size_t steps, uint64_t seed)
{
    const char *long_run = getenv("BUFPOOL_TEST_LONG");
    if (long_run && strcmp(long_run, "1") == 0)
        steps *= LONG_RUN_FACTOR;
    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, CROWD_THREADS);
    seat seats[CROWD_THREADS];
    for (size_t i = 0; i < CROWD_THREADS; i++) {
        seats[i] = (seat){.member = {i, steps, random_next(&seed)}, .work = work, .start = &start};
        assert_quietly(pthread_create(&seats[i].thread, NULL, run, &seats[i]) == 0);
    }
    for (size_t i = 0; i < CROWD_THREADS; i++)
        pthread_join(seats[i].thread, NULL);
    pthread_barrier_destroy(&start);
}

static size_t count_listed_frames(bufpool *pool)
{
    bufpool_frame_info *rows = NULL;
    size_t count = 0;
    assert_ok(bufpool_frames_list(pool, &rows, &count));
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < i; j++)
            assert_quietly(rows[i].file != rows[j].file || rows[i].page != rows[j].page);
    free(rows);
    return count;
}

void crowd_disturb(bufpool *pool, uint64_t least_size, uint64_t *seed)
{
    bufpool_status status = BUFPOOL_OK;
    bufpool_stats stats;
    bufpool_advice advice[BUFPOOL_ADVICE_SIZES];
    switch (random_below(seed, 8)) {
    case 0:
        assert_ok(bufpool_policy_set(pool, policy_name(random_below(seed, rig_policy_count()))));
        break;
    case 1:
        status = bufpool_flush(pool);
        break;
    case 2:
        count_listed_frames(pool);
        break;
    case 3:
        bufpool_stats_read(pool, &stats);
        assert_quietly(stats.pinned_frames <= stats.frames);
        break;
    case 4:
        assert_ok(bufpool_advice_enable(pool, random_below(seed, 2)));
        bufpool_advice_read(pool, advice);
        break;
    default:
        status = bufpool_resize(pool, least_size + random_below(seed, 3 * least_size));
    }
    assert_quietly(status == BUFPOOL_OK || status == BUFPOOL_IO);
}

void assert_pool_at_rest(bufpool *pool)
{
    bufpool_stats stats;
    bufpool_stats_read(pool, &stats);
    ck_assert_uint_eq(stats.pinned_frames, 0);
    ck_assert_uint_eq(stats.overflow_bytes, 0);
    ck_assert_uint_eq(stats.frames, count_listed_frames(pool));

    uint64_t cost = 0;
    uint64_t page_bytes = 0;
    lock_take(&pool->lock);
    if (BUFPOOL_CHECKING)
        pool_audit(pool);
    const bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(&pool->residents.slots, &slot));) {
        uint64_t state = frame_state(frame);
        assert_quietly(!(state & (FRAME_BUSY | FRAME_WITHHELD | FRAME_DETACHED | FRAME_WAITERS)));
        if (state & FRAME_RESIDENT) {
            assert_quietly(residents_find(&pool->residents, frame_file(frame), frame_page(frame)) ==
                           frame);
            cost += frame_file(frame)->frame_cost;
            page_bytes += frame_file(frame)->page_size;
        }
    }
    ck_assert_uint_eq(pool->residents.frames_in_io, 0);
    ck_assert_uint_eq(pool->residents.memory.used_bytes,
                      page_bytes + pool->residents.memory.last_given.size);
    ck_assert_uint_eq(stats.used_bytes + stats.unevictable_bytes, cost);
    lock_release(&pool->lock);
}
