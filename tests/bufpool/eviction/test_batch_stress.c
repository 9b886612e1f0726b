/* Misses in batches, which need a pool of some size and threads that take turns. */
#include "bufpool/core.h"
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#include <sched.h>

#define PAGE_SIZE 512
#define FRAMES 1024
#define PAGES 4000
#define HOT_PAGES 8

static uint64_t least_size;
static uint64_t versions[PAGES]; /* each guarded by its page's latch */
static _Atomic uint64_t fetches;

static void open_pool(void)
{
    least_size = FRAMES * bufpool_frame_cost(PAGE_SIZE, 0);
    assert_ok(bufpool_create(&(bufpool_options){.size = least_size}, &rig.pool));
    rig.store = memory_store_create(PAGE_SIZE, 1, PAGES, PAGES);
    rig.file =
        rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE, .store = &rig.store->base});
}

static bufpool_status read_page(bufpool_page_id id)
{
    bufpool_frame *frame;
    bufpool_status status = bufpool_page_fetch(rig.file, id, BUFPOOL_SHARED, 0, &frame);
    return status == BUFPOOL_OK ? bufpool_frame_unpin(frame, false) : status;
}

/* Leaves this thread and another with a batch each. Returns a page that is not resident. */
static bufpool_page_id take_turns(void)
{
    bufpool_page_id id = 0;
    while (id < 20) {
        assert_ok(read_page(id++));
        assert_ok(task_finish(task_start(read_page, id++)));
    }
    ck_assert_uint_eq(per_thread_count(&rig.pool->batches.threads), 2);
    return id;
}

START_TEST(thread_that_is_alone_gets_no_batch)
{
    open_pool();
    for (bufpool_page_id id = 0; id < PAGES; id++)
        assert_ok(read_page(id));
    ck_assert_uint_eq(per_thread_count(&rig.pool->batches.threads), 0);
}
END_TEST

START_TEST(misses_go_on_while_the_pool_lock_is_held_and_are_not_lost)
{
    open_pool();
    bufpool_page_id id = take_turns();
    lock_take(&rig.pool->lock);
    assert_ok(read_page(id));
    assert_ok(read_page(id + 1));
    lock_release(&rig.pool->lock);
    if (_i == 0)
        bufpool_pages_discard(rig.file, 0, BUFPOOL_INVALID_PAGE);
    ck_assert_ptr_eq(_i ? NULL : bufpool_page_find(rig.file, id + 1), NULL);
    ck_assert_uint_eq(bufpool_file_resident(rig.file), _i ? id + 2 : 0);
    ck_assert_uint_eq(rig_stats().misses, id + 2);
}
END_TEST

START_TEST(idle_threads_batch_is_taken_back_before_the_pool_is_full)
{
    open_pool();
    take_turns();
    static bufpool_frame *frames[FRAMES];
    for (bufpool_page_id id = 0; id < FRAMES; id++)
        assert_ok(bufpool_page_fetch(rig.file, id, BUFPOOL_SHARED, 0, &frames[id]));
    ck_assert_int_eq(read_page(FRAMES), BUFPOOL_FULL);
    for (size_t i = 0; i < FRAMES; i++)
        rig_unpin(frames[i]);
}
END_TEST

/* By a fetch, or by a pin and then a latch. */
static void visit(member *self, bufpool_page_id id)
{
    bool changes = random_below(&self->seed, 40) == 0;
    bool holds = random_below(&self->seed, 8) == 0;
    bufpool_latch latch = changes ? BUFPOOL_EXCLUSIVE : BUFPOOL_SHARED;
    bufpool_frame *frame;
    assert_ok(holds ? bufpool_page_pin(rig.file, id, BUFPOOL_LOOKUP, &frame)
                    : bufpool_page_fetch_or_create(rig.file, id, latch, BUFPOOL_LOOKUP, &frame));
    if (holds && bufpool_frame_try_latch(frame, latch) != BUFPOOL_OK)
        assert_ok(bufpool_frame_latch(frame, latch));
    bool nests = !changes && random_below(&self->seed, 2);
    if (nests)
        assert_ok(bufpool_page_fetch(rig.file, id, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame));
    if (nests)
        rig_unpin(frame);
    atomic_fetch_add_explicit(&fetches, 1 + nests, memory_order_relaxed);
    if (random_below(&self->seed, 4) == 0)
        sched_yield();
    assert_quietly(page_version(bufpool_frame_data(frame), PAGE_SIZE, id) == versions[id]);
    if (changes)
        page_fill(bufpool_frame_data(frame), PAGE_SIZE, id, ++versions[id]);
    assert_ok(bufpool_frame_unpin(frame, changes));
    if (holds)
        assert_ok(bufpool_frame_release(frame));
    /* Only a clean page takes marks. */
    if (changes)
        bufpool_page_flush(rig.file, id);
}

static void wander(member *self)
{
    for (size_t step = 0; step < self->steps; step++) {
        visit(self, random_below(&self->seed, step % 2 ? PAGES : HOT_PAGES));
        if (random_below(&self->seed, 1500) == 0)
            crowd_disturb(rig.pool, least_size, &self->seed);
    }
}

START_TEST(no_update_or_count_is_lost)
{
    open_pool();
    crowd_run(wander, 8000, _i);
    ck_assert_uint_gt(per_thread_count(&rig.pool->batches.threads), 1);
    ck_assert_uint_eq(rig_stats().accesses, fetches);
    ck_assert_uint_eq(rig_stats().reads, rig_reads.pages);
    assert_ok(bufpool_flush(rig.pool));
    assert_pool_at_rest(rig.pool);
    for (bufpool_page_id id = 0; id < PAGES; id++)
        assert_quietly(memory_store_version(rig.store, id) == versions[id]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, thread_that_is_alone_gets_no_batch);
    tcase_add_loop_test(tests, misses_go_on_while_the_pool_lock_is_held_and_are_not_lost, 0, 2);
    tcase_add_test(tests, idle_threads_batch_is_taken_back_before_the_pool_is_full);
    tcase_add_loop_test(tests, no_update_or_count_is_lost, 0, 2);
}
