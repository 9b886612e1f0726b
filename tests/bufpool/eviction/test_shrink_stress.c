/* Threads read and change pages while the pool grows and shrinks so far that its pages move. */
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#include <sched.h>

#define PAGE_SIZE 512
#define PAGES 3500
#define HOT_PAGES 40
#define FEW_FRAMES 100
#define STEPS_PER_RESIZE 1000

/* Only a page's latch guards its version. */
static uint64_t versions[PAGES];
static _Atomic uint64_t fetches;

static void visit(bufpool_page_id id, bool changes)
{
    bufpool_frame *frame;
    assert_ok(bufpool_page_fetch(rig.file, id, changes ? BUFPOOL_EXCLUSIVE : BUFPOOL_SHARED,
                                 BUFPOOL_LOOKUP, &frame));
    atomic_fetch_add_explicit(&fetches, 1, memory_order_relaxed);
    assert_quietly(page_version(bufpool_frame_data(frame), PAGE_SIZE, id) == versions[id]);
    if (changes)
        page_fill(bufpool_frame_data(frame), PAGE_SIZE, id, ++versions[id]);
    if (changes && id % 2)
        sched_yield();
    assert_ok(bufpool_frame_unpin(frame, changes));
}

/* The hot pages come last, so that they get high slots. */
static void grow_fill_and_shrink(void)
{
    assert_ok(bufpool_resize(rig.pool, PAGES * bufpool_frame_cost(PAGE_SIZE, 0)));
    for (bufpool_page_id id = HOT_PAGES; id < PAGES; id++)
        visit(id, false);
    bufpool_file_trim(rig.file);
    for (bufpool_page_id id = 0; id < HOT_PAGES; id++)
        visit(id, false);
    assert_ok(bufpool_resize(rig.pool, FEW_FRAMES * bufpool_frame_cost(PAGE_SIZE, 0)));
}

static _Atomic bool resizes_are_over;

static void work(member *self)
{
    if (self->index == 0) {
        for (size_t step = 0; step < self->steps; step += STEPS_PER_RESIZE)
            grow_fill_and_shrink();
        resizes_are_over = true;
    }
    for (size_t step = 0; !resizes_are_over; step++) {
        visit(random_below(&self->seed, step % 4 ? HOT_PAGES : PAGES),
              random_below(&self->seed, 16) == 0);
        if (step % 16 == 0)
            sched_yield();
    }
}

START_TEST(no_update_or_count_is_lost)
{
    rig.store = memory_store_create(PAGE_SIZE, 1, PAGES, PAGES);
    assert_ok(bufpool_create(&(bufpool_options){.size = 1 << 16}, &rig.pool));
    rig.file = rig_add_file((bufpool_file_options){PAGE_SIZE, .store = &rig.store->base});
    crowd_run(work, 5000, 1);
    ck_assert_uint_eq(rig_stats().accesses, fetches);
    ck_assert_uint_eq(rig_stats().reads, rig_reads.pages);
    assert_ok(bufpool_flush(rig.pool));
    assert_pool_at_rest(rig.pool);
    for (bufpool_page_id id = 0; id < PAGES; id++)
        assert_quietly(memory_store_version(rig.store, id) == versions[id]);
    rig_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, no_update_or_count_is_lost);
}
