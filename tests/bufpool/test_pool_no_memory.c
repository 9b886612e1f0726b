/* Each allocation of a whole session fails in turn. The call says so, and works when repeated. */
#include "bufpool/policy/policy.h"
#include "tests/support/allocation_faults.h"
#include "tests/support/rig.h"

#include <stdlib.h>

#define PAGE_SIZE 512
#define PAGES 140 /* more than one block of frames */
#define FRAME_COST bufpool_frame_cost(PAGE_SIZE, 0)

static size_t refusals;

#define persist(call)                                                                              \
    do {                                                                                           \
        bufpool_status first_ = (call);                                                            \
        if (first_ == BUFPOOL_NO_MEMORY) {                                                         \
            refusals++;                                                                            \
            first_ = (call);                                                                       \
        }                                                                                          \
        assert_ok(first_);                                                                         \
    } while (0)

static void create_pages(bufpool_file *file)
{
    for (bufpool_page_id page = 0; page < PAGES; page++) {
        bufpool_page_id id;
        bufpool_frame *frame;
        persist(bufpool_page_new(file, 0, &id, &frame));
        assert_quietly(id == page);
        page_fill(bufpool_frame_data(frame), PAGE_SIZE, id, 1);
        rig_unpin(frame);
    }
}

static void check_pages(bufpool_file *file, size_t count)
{
    for (bufpool_page_id id = 0; id < count; id++) {
        bufpool_frame *frame;
        persist(bufpool_page_fetch(file, id, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame));
        assert_quietly(page_version(bufpool_frame_data(frame), PAGE_SIZE, id) == 1);
        rig_unpin(frame);
    }
}

static void run_session(const char *policy, bufpool_store *store)
{
    bufpool *pool;
    bufpool_file *file;
    bufpool_file *cache;
    bufpool_options options = {.size = PAGES * FRAME_COST, .policy = policy, .partitions = 2};
    persist(bufpool_create(&options, &pool));
    persist(bufpool_file_open(pool, &(bufpool_file_options){PAGE_SIZE, store, 0, false}, &file));
    persist(bufpool_file_open(pool, &(bufpool_file_options){PAGE_SIZE, NULL, 16, true}, &cache));
    create_pages(file);
    persist(bufpool_page_delete(file, PAGES - 1));
    persist(bufpool_page_put(cache, 0, (char[PAGE_SIZE]){0}, 0, NULL));
    persist(bufpool_policy_set(pool, policy));
    persist(bufpool_flush(pool));
    persist(bufpool_resize(pool, 40 * FRAME_COST));
    persist(bufpool_advice_enable(pool, true));

    bufpool_prefetcher *prefetcher;
    persist(bufpool_prefetcher_create(file, store, &prefetcher));
    bufpool_prefetcher_request(prefetcher, (bufpool_page_id[]){0, 5}, 2);
    bufpool_prefetcher_destroy(prefetcher);
    check_pages(file, PAGES - 1);
    check_pages(file, 1);

    bufpool_frame_info *rows;
    size_t count;
    persist(bufpool_frames_list(pool, &rows, &count));
    free(rows);
    assert_quietly(count == 41);
    persist(bufpool_destroy(pool));
}

START_TEST(any_allocation_may_fail_with_nothing_lost)
{
    bool happened = true;
    for (unsigned successes = 0; happened; successes++) {
        memory_store *store = memory_store_create(PAGE_SIZE, 1, PAGES, 0);
        allocation_fault_arm(successes, ALL_ALLOCATIONS);
        run_session(policy_name(_i), &store->base);
        happened = allocation_fault_disarm();
        memory_store_destroy(store);
    }
    ck_assert_uint_gt(refusals, 20);
}
END_TEST

START_TEST(scheduler_without_threads_refuses_to_queue_but_still_runs)
{
    memory_store *store = memory_store_create(PAGE_SIZE, 1, 4, 4);
    bufpool_scheduler *scheduler;
    assert_ok(bufpool_scheduler_create(0, &scheduler));
    uint64_t data[2][PAGE_SIZE / sizeof(uint64_t)];
    bufpool_request requests[] = {
        {.store = &store->base, .page = 0, .data = data[0], .page_size = PAGE_SIZE},
        {.store = &store->base, .page = 2, .data = data[1], .page_size = PAGE_SIZE}};

    allocation_fault_arm(0, ALL_ALLOCATIONS);
    assert_status(bufpool_scheduler_submit(scheduler, requests, 2), BUFPOOL_NO_MEMORY);
    allocation_fault_arm(0, ALL_ALLOCATIONS);
    assert_ok(bufpool_scheduler_run(scheduler, requests, 2));
    assert_quietly(allocation_fault_disarm());
    ck_assert_uint_eq(store->side[STORE_READ].pages, 2);
    bufpool_scheduler_destroy(scheduler);
    memory_store_destroy(store);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_allocation_may_fail_with_nothing_lost, 0, rig_policy_count());
    tcase_add_test(tests, scheduler_without_threads_refuses_to_queue_but_still_runs);
}
