/* Many threads submit and run requests for interleaved pages, so runs merge across threads. */
#include "tests/support/crowd.h"
#include "tests/support/memory_store.h"
#include "tests/support/suite.h"

#include <semaphore.h>

#define PAGE_SIZE 512
#define OWN_PAGES 4
#define BATCH 8

static bufpool_scheduler *scheduler;
static memory_store *store;

static void post(bufpool_request *request)
{
    sem_post(request->context);
}

static void perform(member *self, bufpool_request *requests, size_t count)
{
    uint64_t way = store->methods.caller_only ? 0 : random_below(&self->seed, 3);
    if (way == 0) {
        assert_ok(bufpool_scheduler_run(scheduler, requests, count));
        return;
    }
    sem_t done;
    sem_init(&done, 0, 0);
    for (size_t i = 0; way == 1 && i < count; i++) {
        requests[i].done = post;
        requests[i].context = &done;
    }
    assert_ok(bufpool_scheduler_submit(scheduler, requests, count));
    for (size_t i = count; i-- > 0;) {
        if (way == 1)
            assert_quietly(sem_wait(&done) == 0);
        else
            assert_ok(bufpool_scheduler_wait(scheduler, &requests[i]));
    }
    sem_destroy(&done);
}

static void work(member *self)
{
    uint64_t versions[OWN_PAGES] = {0};
    for (size_t step = 0; step < self->steps; step++) {
        uint64_t data[BATCH][PAGE_SIZE / sizeof(uint64_t)];
        uint64_t expected[BATCH];
        bufpool_request requests[BATCH];
        size_t count = 1 + random_below(&self->seed, BATCH);
        for (size_t i = 0; i < count; i++) {
            size_t page = random_below(&self->seed, OWN_PAGES);
            requests[i] = (bufpool_request){.store = &store->base,
                                            .page = page * CROWD_THREADS + self->index,
                                            .data = data[i],
                                            .page_size = PAGE_SIZE,
                                            .write = random_below(&self->seed, 2)};
            expected[i] = versions[page] += requests[i].write;
            page_fill(data[i], PAGE_SIZE, requests[i].page, requests[i].write ? expected[i] : ~0U);
        }
        perform(self, requests, count);
        for (size_t i = 0; i < count; i++)
            assert_quietly(page_version(data[i], PAGE_SIZE, requests[i].page) == expected[i]);
    }
}

static const struct {
    unsigned workers;
    bool caller_only;
} cases[] = {{1, false}, {6, false}, {6, true}};

START_TEST(every_read_sees_the_write_before_it)
{
    store = memory_store_create(PAGE_SIZE, 1, OWN_PAGES * CROWD_THREADS, OWN_PAGES * CROWD_THREADS);
    store->methods.caller_only = cases[_i].caller_only;
    assert_ok(bufpool_scheduler_create(cases[_i].workers, &scheduler));
    crowd_run(work, 600, _i);
    bufpool_scheduler_destroy(scheduler);
    memory_store_destroy(store);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_read_sees_the_write_before_it, 0,
                        sizeof cases / sizeof *cases);
}
