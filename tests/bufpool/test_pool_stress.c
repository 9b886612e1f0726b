/* Many threads on many segments and a few frames. */
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#include <sched.h>

#define PAGE_SIZE 512
#define SEGMENTS 40
#define SEGMENT_PAGES 4
#define PAGES (SEGMENTS * SEGMENT_PAGES)
#define HOT_PAGES 6

/* The race is a few instructions wide, and ThreadSanitizer is too slow for many tries. */
#ifdef __SANITIZE_THREAD__
#define CHURN_STEPS 5000
#else
#define CHURN_STEPS 100000
#endif

/* Guarded by nothing but each page's latch, so ThreadSanitizer checks the latches too. */
static uint64_t versions[PAGES];
static uint64_t least_size;
static bool may_be_full, may_fail;
static _Atomic uint64_t fetches;

static bufpool_page_id id_of(size_t page)
{
    return BUFPOOL_PAGE_ID(page / SEGMENT_PAGES, page % SEGMENT_PAGES);
}

static size_t any_page(member *self)
{
    return random_below(&self->seed, random_below(&self->seed, 2) ? HOT_PAGES : PAGES);
}

static bool worked(bufpool_status status)
{
    if (!(status == BUFPOOL_FULL && may_be_full) && !(status == BUFPOOL_IO && may_fail))
        assert_ok(status);
    return status == BUFPOOL_OK;
}

static void open_pool(size_t frames, const char *policy, unsigned partitions)
{
    least_size = frames * bufpool_frame_cost(PAGE_SIZE, 0);
    bufpool_options options = {.size = least_size, .policy = policy, .partitions = partitions};
    assert_ok(bufpool_create(&options, &rig.pool));
    rig.store = memory_store_create(PAGE_SIZE, SEGMENTS, 2 * SEGMENT_PAGES, SEGMENT_PAGES);
    rig.file =
        rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE, .store = &rig.store->base});
    memset(versions, 0, sizeof versions);
    may_be_full = frames < CROWD_THREADS;
    may_fail = false;
    fetches = 0;
}

static void assert_nothing_lost(void)
{
    rig_reads.fail_every = rig_writes.fail_every = 0;
    assert_ok(bufpool_flush(rig.pool));
    assert_pool_at_rest(rig.pool);
    uint64_t updates = 0;
    for (size_t page = 0; page < PAGES; page++) {
        assert_quietly(memory_store_version(rig.store, id_of(page)) == versions[page]);
        updates += versions[page];
    }
    ck_assert_uint_gt(updates, PAGES);
    ck_assert_uint_gt(rig_stats().evictions, PAGES);
}

/* Pins a page, checks it and perhaps updates it. NULL if it cannot be had just now. */
static bufpool_frame *visit(member *self, size_t page, bool *changed)
{
    *changed = random_below(&self->seed, 3) == 0;
    bufpool_frame *frame;
    if (!worked(bufpool_page_fetch(rig.file, id_of(page),
                                   *changed ? BUFPOOL_EXCLUSIVE : BUFPOOL_SHARED,
                                   random_below(&self->seed, BUFPOOL_REPEAT + 1), &frame)))
        return NULL;
    atomic_fetch_add_explicit(&fetches, 1, memory_order_relaxed);
    if (random_below(&self->seed, 64) == 0)
        sched_yield();
    void *data = bufpool_frame_data(frame);
    assert_quietly(page_version(data, PAGE_SIZE, id_of(page)) == versions[page]);
    if (*changed)
        page_fill(data, PAGE_SIZE, id_of(page), ++versions[page]);
    return frame;
}

static void visit_one(member *self, size_t page)
{
    bool changed;
    if (visit(self, page, &changed))
        assert_ok(bufpool_page_unpin(rig.file, id_of(page), changed));
}

/* Latches are taken in the order of the pages. */
static void visit_two(member *self)
{
    size_t first = random_below(&self->seed, HOT_PAGES);
    bool changed;
    bufpool_frame *frame = visit(self, first, &changed);
    if (!frame)
        return;
    visit_one(self, first + 1 + random_below(&self->seed, HOT_PAGES));
    if (random_below(&self->seed, 4) == 0)
        worked(bufpool_page_flush(rig.file, id_of(first)));
    assert_ok(bufpool_frame_unpin(frame, changed));
}

/* In a segment of the thread's own, so that the number is free for it again afterwards. */
static void create_and_delete(member *self)
{
    bufpool_page_id id;
    bufpool_frame *frame;
    if (!worked(bufpool_page_new(rig.file, (uint16_t)self->index, &id, &frame)))
        return;
    assert_quietly(BUFPOOL_PAGE_NUMBER(id) == SEGMENT_PAGES);
    uint64_t version = random_below(&self->seed, 1000);
    page_fill(bufpool_frame_data(frame), PAGE_SIZE, id, version);
    assert_ok(bufpool_frame_unpin(frame, true));
    visit_one(self, any_page(self));
    if (worked(bufpool_page_fetch(rig.file, id, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame))) {
        assert_quietly(page_version(bufpool_frame_data(frame), PAGE_SIZE, id) == version);
        rig_unpin(frame);
    }
    assert_ok(bufpool_page_delete(rig.file, id));
}

static void only_fetch(member *self)
{
    for (size_t step = 0; step < self->steps; step++)
        visit_one(self, any_page(self));
}

static void do_everything(member *self)
{
    bufpool_prefetcher *prefetcher;
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    for (size_t step = 0; step < self->steps; step++) {
        uint64_t choice = random_below(&self->seed, 100);
        size_t page = any_page(self);
        bufpool_status status;
        if (choice < 3) {
            crowd_disturb(rig.pool, least_size, &self->seed);
        } else if (choice < 4) {
            status = bufpool_file_evict(rig.file);
            worked(status == BUFPOOL_PINNED ? BUFPOOL_OK : status);
        } else if (choice < 8) {
            status = bufpool_page_flush(rig.file, id_of(page));
            worked(status == BUFPOOL_NOT_FOUND ? BUFPOOL_OK : status);
        } else if (choice < 12) {
            bufpool_page_id ids[] = {id_of(page), id_of((page + 1) % PAGES)};
            bufpool_prefetcher_request(prefetcher, ids, 2);
        } else if (choice < 16) {
            create_and_delete(self);
        } else if (choice < 17) {
            bufpool_stop_workers(rig.pool);
            bufpool_file_trim(rig.file);
            bufpool_release_idle(rig.pool, 0);
        } else if (choice < 30) {
            visit_two(self);
        } else {
            visit_one(self, page);
        }
    }
    bufpool_prefetcher_destroy(prefetcher);
}

/* Each thread's files have another page size, so memory keeps changing hands. */
static void open_and_close_files(member *self)
{
    size_t page_size = (size_t)PAGE_SIZE << self->index % 4;
    memory_store *store = memory_store_create(page_size, 1, 4, 4);
    for (uint64_t version = 0; version < self->steps; version++) {
        bufpool_file *file =
            rig_add_file((bufpool_file_options){.page_size = page_size, .store = &store->base});
        for (bufpool_page_id id = 0; id < 4; id++) {
            bufpool_frame *frame;
            assert_ok(bufpool_page_fetch(file, id, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP, &frame));
            assert_quietly(page_version(bufpool_frame_data(frame), page_size, id) == version);
            page_fill(bufpool_frame_data(frame), page_size, id, version + 1);
            assert_ok(bufpool_frame_unpin(frame, true));
            visit_one(self, any_page(self));
        }
        if (random_below(&self->seed, 4) == 0)
            crowd_disturb(rig.pool, least_size, &self->seed);
        assert_ok(bufpool_file_close(file));
    }
    memory_store_destroy(store);
}

/* The table grows under the searches of the other threads. */
static void fill_and_search(member *self)
{
    for (size_t step = 0; step < self->steps; step++) {
        bufpool_frame *frame;
        assert_ok(bufpool_page_add(rig.file, BUFPOOL_PAGE_ID(self->index, step), 0, &frame));
        rig_unpin(frame);
        for (int search = 0; search < 4; search++) {
            bufpool_page_id id = BUFPOOL_PAGE_ID(self->index, random_below(&self->seed, step + 1));
            frame = bufpool_page_find(rig.file, id);
            assert_quietly(frame && bufpool_frame_page(frame) == id);
            rig_unpin(frame);
        }
    }
}

/* New frames go to the front of their chains, so searches for the old pages must pass them. */
static void churn_or_search(member *self)
{
    for (size_t step = 0; step < self->steps; step++) {
        bufpool_frame *frame;
        if (self->index % 2) {
            bufpool_page_id id = BUFPOOL_PAGE_ID(self->index, step);
            assert_ok(bufpool_page_add(rig.file, id, 0, &frame));
            rig_unpin(frame);
            if (step >= 4)
                bufpool_pages_discard(rig.file, id - 4, id - 4);
            continue;
        }
        for (bufpool_page_id id = 0; id < 8; id++) {
            frame = bufpool_page_find(rig.file, id);
            assert_quietly(frame && bufpool_frame_page(frame) == id);
            rig_unpin(frame);
        }
    }
}

START_TEST(one_frame_a_thread_is_enough_and_every_fetch_is_counted)
{
    open_pool(CROWD_THREADS, bufpool_policy_name(_i), 0);
    crowd_run(only_fetch, 2500, _i);
    ck_assert_uint_eq(rig_stats().accesses, fetches);
    ck_assert_uint_eq(rig_stats().reads, rig_reads.pages);
    ck_assert_uint_eq(rig_stats().writes, rig_writes.pages);
    assert_nothing_lost();
}
END_TEST

START_TEST(no_update_is_lost_whatever_else_goes_on)
{
    open_pool(3, NULL, _i % 2 ? 1 : 0);
    may_fail = _i >= 2;
    rig_reads.fail_every = may_fail ? 23 : 0;
    rig_writes.fail_every = may_fail ? 7 : 0;
    crowd_run(do_everything, 4000, _i);
    assert_nothing_lost();
}
END_TEST

START_TEST(files_come_and_go_while_the_pool_is_flushed_and_resized)
{
    open_pool(8 * CROWD_THREADS, NULL, 0);
    crowd_run(open_and_close_files, 500, 1);
    assert_nothing_lost();
}
END_TEST

START_TEST(resident_page_is_always_found_while_the_table_grows)
{
    open_pool(1, NULL, 1);
    rig.file = rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE, .unevictable = true});
    crowd_run(fill_and_search, 1500, 1);
    ck_assert_uint_eq(rig_stats().pinned_frames, 0);
}
END_TEST

START_TEST(resident_page_is_always_found_while_its_neighbours_come_and_go)
{
    open_pool(1, NULL, 1);
    rig.file = rig_add_file((bufpool_file_options){.page_size = PAGE_SIZE, .unevictable = true});
    for (bufpool_page_id id = 0; id < 8; id++)
        assert_ok(bufpool_page_put(rig.file, id, (char[PAGE_SIZE]){0}, 0, NULL));
    crowd_run(churn_or_search, CHURN_STEPS, 1);
    assert_pool_at_rest(rig.pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_loop_test(tests, one_frame_a_thread_is_enough_and_every_fetch_is_counted, 0,
                        rig_policy_count());
    tcase_add_loop_test(tests, no_update_is_lost_whatever_else_goes_on, 0, 4);
    tcase_add_test(tests, files_come_and_go_while_the_pool_is_flushed_and_resized);
    tcase_add_test(tests, resident_page_is_always_found_while_the_table_grows);
    tcase_add_test(tests, resident_page_is_always_found_while_its_neighbours_come_and_go);
}
